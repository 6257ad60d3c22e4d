"""Finds a good schedule early, and calls on branch and bound only for the gap that is left."""

from pypsa_uc.solve.search.guide import Guide
from pypsa_uc.solve.search.state import Search
from pypsa_uc.solve.search.strategy import solve_milp

__all__ = ["Guide", "Search", "solve_milp"]
