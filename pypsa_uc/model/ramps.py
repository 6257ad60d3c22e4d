"""Ramps, after Damcı-Kurt, Küçükyavuz, Rajan and Atamtürk (2016).

They are exact for one unit. For several they bound only the sum of the units' changes.
"""

import numpy as np

from pypsa_uc.model.block import Block
from pypsa_uc.model.builder import Builder
from pypsa_uc.model.terms import Terms


def define_ramp_up(builder: Builder, block: Block, held: Terms) -> None:
    """Units that stay add their ramp, and those that start their limit; those that stop go."""
    fleet, binds = block.fleet, block.fleet.ramp_up_binds
    if not binds.any():
        return
    first = np.minimum(fleet.p_max, fleet.start_limit) if builder.tight else fleet.p_max
    most = np.where(binds, fleet.ramp_up, 0.0) * (block.online - block.starts)
    most += first * block.starts - np.nan_to_num(fleet.last_range[0]) * block.stops
    builder.constrain("ramp_up", block.output - block.output_before + held, "<=", most, binds)


def define_ramp_down(builder: Builder, block: Block) -> None:
    fleet, binds = block.fleet, block.fleet.ramp_down_binds
    if not binds.any():
        return
    last = np.nan_to_num(fleet.last_range[1])
    last = np.minimum(last, fleet.stop_limit) if builder.tight else last
    most = np.where(binds, fleet.ramp_down, 0.0) * (block.online - block.starts)
    most += last * block.stops - fleet.floor * block.starts
    builder.constrain("ramp_down", block.output_before - block.output, "<=", most, binds)
