"""What a solve hands back: the result, its unit schedule, its files and its pictures."""
