"""Why no schedule exists: quick arithmetic first, and otherwise the least easing of the rules."""

from pypsa_uc.solve.diagnosis.arithmetic import raise_if_plainly_infeasible
from pypsa_uc.solve.diagnosis.relaxation import explain

__all__ = ["explain", "raise_if_plainly_infeasible"]
