"""A study and its schedule in; the dataset, its file, and `Result` as their front out."""
