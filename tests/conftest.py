"""Keeps the two test processes out of each other's way."""

import gc
import os

import pytest

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")


@pytest.fixture(autouse=True, scope="module")
def _spare_the_collector():
    """Each full collection would walk PyPSA's imports and every solved fixture again."""
    gc.collect()
    gc.freeze()
