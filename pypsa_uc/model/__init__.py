"""A network in; linopy variables and constraints out, one family a file."""
