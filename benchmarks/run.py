"""Runs pypsa-uc and its peers, one at a time, and reports time, memory, cost and bound."""

import json
import os
import re
import resource
import shutil
import subprocess
import sys
import threading
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer
from jobs import Job, all_jobs, file_jobs
from report import draw, tables

HERE = Path(__file__).parent
_OVERRUN = 120  # seconds past its limit at which a run is ended


def main(
    data: Annotated[
        Path | None,
        typer.Option(exists=True, file_okay=False, help="A folder with pglib-uc/ and networks/."),
    ] = None,
    files: Annotated[
        Path | None,
        typer.Option(exists=True, file_okay=False, help="Run just this folder of pglib-uc files."),
    ] = None,
    gap: Annotated[float | None, typer.Option(help="For --files; 0.001 by default.")] = None,
    time_limit: Annotated[float | None, typer.Option(help="For each of --files.")] = None,
    only: Annotated[str, typer.Option(help="Run those whose name has this pattern.")] = "",
    out: Annotated[Path, typer.Option(help="For inputs, logs and results.")] = HERE / "runs",
    memory_gb: Annotated[float, typer.Option(help="Address space that a run may take.")] = 16,
) -> None:
    """Run the benchmark. Results of runs that --only leaves out are kept from the last time."""
    out.mkdir(parents=True, exist_ok=True)
    store = out / "results.json"
    results = json.loads(store.read_text()) if store.exists() else {}
    if files is None and (gap, time_limit) != (None, None):
        raise typer.BadParameter("--gap and --time-limit go with --files")
    if files is not None and data is not None:
        raise typer.BadParameter("give --data or --files, not both")
    gap = 0.001 if gap is None else gap
    jobs = list(all_jobs(data) if files is None else file_jobs(files, gap, time_limit))
    if not any(job.family for job in jobs):
        print("No pglib-uc files were found, so none run.", file=sys.stderr)
    for job in (job for job in jobs if re.search(only, job.name)):
        print(job.name, file=sys.stderr)
        results[job.name] = measure(job, out, memory_gb)
        store.write_text(json.dumps(results, indent=1))
    rows = [results[job.name] for job in jobs if job.name in results]
    print(tables(rows))
    if files is None:
        draw(rows, out / "benchmarks.png")


def measure(job: Job, out: Path, memory_gb: float) -> dict[str, Any]:
    python = egret_python() if job.script == "with_egret" else sys.executable
    script = HERE / "tools" / f"{job.script}.py"
    command = [python, script, job.write_input(out), json.dumps(job.arguments)]
    log = out / (re.sub(r"\W+", "-", job.name) + ".log")

    def cap_memory() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (int(memory_gb * 2**30),) * 2)

    with log.open("w") as stream:
        process = subprocess.Popen(command, stdout=stream, stderr=stream, preexec_fn=cap_memory)
        timer = threading.Timer(job.arguments.get("time_limit", 3600) + _OVERRUN, process.kill)
        timer.start()
        process.wait()
        timer.cancel()
    row = {"group": job.group, "work": job.work, "tool": job.tool, "gap": job.arguments["gap"]}
    row |= {"family": job.family, "limit": job.arguments.get("time_limit")}
    answers = [line for line in log.read_text().splitlines() if line.startswith('{"seconds"')]
    if process.returncode or not answers:
        print(f"  failed; see {log}", file=sys.stderr)
        return row
    return row | json.loads(answers[-1])


def egret_python() -> Path:
    """Make Egret's environment, which needs an older NumPy, with the HiGHS that we use."""
    home, uv = HERE / ".egret", os.environ.get("UV") or shutil.which("uv")
    if uv is None:
        sys.exit("Egret's environment is made with uv, which is not installed.")
    if not home.exists():
        subprocess.run([uv, "venv", "-q", "--python", "3.11", home], check=True)
    packages = ["gridx-egret", "numpy<2", "pyomo", f"highspy=={version('highspy')}"]
    subprocess.run([uv, "pip", "install", "-q", "--python", home, *packages], check=True)
    return home / "bin" / "python"


if __name__ == "__main__":
    typer.run(main)
