"""Time a command and watch its memory."""

import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import yaml


def measured(*command, cores=None):
    """Seconds, and the peak of the resident MB of all its processes together."""
    pin = cores and (lambda: os.sched_setaffinity(0, cores))
    start, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(list(map(str, command)), **quiet, preexec_fn=pin)
    while True:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired):
            if process.wait(0.1):
                sys.exit(f"`{' '.join(map(str, command))}` failed. Run it to see why.")
            return time.perf_counter() - start, peak / 1e6


def run_study(folder, study, *flags, cores=None):
    """The whole of `evgrid run`, into `folder`/out. `study` is a dict, or a ready study's name."""
    if isinstance(study, dict):
        (folder / "study.yaml").write_text(yaml.safe_dump(study))
        study = folder / "study.yaml"
    command = (sys.executable, "-m", "evgrid", "run", study, "-o", folder / "out", *flags)
    return measured(*command, cores=cores)
