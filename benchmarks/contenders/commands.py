"""The `bayessev` command, as a user starts it."""

import shutil
import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks.job import WORK, Figures, Job, timed

_COMMAND = Path(sys.executable).with_name("bayessev")
_NOT_CONVERGED = 3
_SMOKE_STUDY = """format = 1
title = "Smoke test"
data = { dataset = "nass_cds" }
models.logit = { formula = "severity ~ belted", methods = ["mle"] }
"""


def show_help(_job: Job) -> Figures:
    def call() -> None:
        subprocess.run([_COMMAND, "--help"], check=True, stdout=subprocess.DEVNULL)

    return {"seconds": statistics.median(timed(call)[1] for _ in range(5))}


def study(job: Job) -> Figures:
    """The "first" variant starts from an empty folder; the "second" finds the first's results."""
    out, name = WORK / job.size("study", "smoke-study"), "nass_cds"
    if job.smoke:
        name = str(WORK / "smoke.toml")
        Path(name).write_text(_SMOKE_STUDY)
    if job.variant == "first":
        shutil.rmtree(out, ignore_errors=True)
    elif not (out / "report.html").exists():
        raise SystemExit("Run study/first before study/second.")
    command = [_COMMAND, "run", name, "--out", out, "--strict"]
    code, seconds = timed(lambda: subprocess.run(command, check=False).returncode)
    if code not in (0, _NOT_CONVERGED):
        raise SystemExit(code)
    return {"seconds": seconds, "converged": code == 0}
