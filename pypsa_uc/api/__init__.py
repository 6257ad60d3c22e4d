"""A user's network and arguments in; a `Result` or a `Report` out."""
