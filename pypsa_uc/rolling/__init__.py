"""A long study in; one answer out, solved window by window."""
