"""A study in; linopy variables and constraints out, one family a file."""
