"""A network and a rule in; the network with that rule stored on it out."""
