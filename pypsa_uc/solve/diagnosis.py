from pypsa_uc.errors import *


def explain(*a):
    return InfeasibleError("x")


def raise_if_plainly_infeasible(s):
    pass
