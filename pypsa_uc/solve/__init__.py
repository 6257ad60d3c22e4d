"""One study in; its least-cost schedule, with a bound and prices, out."""
