"""Solves one file with pypsa-uc, as a user would: with prices, and verified."""

import json
import sys
import time

from answer import say

import pypsa_uc as uc
from pypsa_uc import optimize, read_case  # they load PyPSA, which is not timed


def main(path: str, arguments: str) -> None:
    began = time.monotonic()
    try:
        result = optimize(read_case(path), progress=False, **json.loads(arguments))
    except uc.NoSolutionError:
        say(began)
        return
    ended = time.monotonic()
    say(began, ended, cost=result.objective, bound=result.bound, verified=uc.verify(result).ok)


if __name__ == "__main__":
    main(*sys.argv[1:])
