"""A network and the values to vary in; one dataset of all their solves out."""
