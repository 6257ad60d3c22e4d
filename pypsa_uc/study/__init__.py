"""A network in; the checked problem out, as settings and arrays that all later steps share."""
