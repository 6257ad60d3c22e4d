"""A study without a schedule in; the rule that stands in the way, and its mend, out."""

from pypsa_uc.solve.diagnosis.arithmetic import raise_if_plainly_infeasible
from pypsa_uc.solve.diagnosis.relaxation import explain

__all__ = ["explain", "raise_if_plainly_infeasible"]
