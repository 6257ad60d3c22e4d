"""A file of UnitCommitment.jl in; an ordinary PyPSA network with its model out."""

from pypsa_uc.readers.ucjl.system import is_ucjl, read_ucjl

__all__ = ["is_ucjl", "read_ucjl"]
