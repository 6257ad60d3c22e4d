"""The line with which each tool ends."""

import json
import math
import re
import time
from pathlib import Path
from typing import Any


def say(began: float, ended: float | None = None, **facts: Any) -> None:
    # Unlike ru_maxrss, this does not start from the size of the process that started us.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    assert peak is not None
    measured = {"seconds": (ended or time.monotonic()) - began, "megabytes": int(peak[1]) / 1024}
    known = {key: v for key, v in facts.items() if v is not None and math.isfinite(v)}
    print(json.dumps(measured | known), flush=True)
