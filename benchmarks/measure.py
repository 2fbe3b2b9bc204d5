"""Time a command and watch its memory, or time a peer's fits in R."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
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


def fitted_in_r(source, samples, *arguments):
    """Fits a second, and the results. `source` prints its seconds, and then the results."""
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "fit.R"), Path(folder, "samples.txt")
        script.write_text(source)
        np.savetxt(data, samples.reshape(len(samples), -1))
        printed = subprocess.check_output(["Rscript", script, data, *arguments], text=True)
    numbers = np.array(printed.split(), float)
    return len(samples) / numbers[0], numbers[1:]


def run_study(folder, study, *flags, cores=None):
    """The whole of `evgrid run`, into `folder`/out. `study` is a dict, or a ready study's name."""
    if isinstance(study, dict):
        (folder / "study.yaml").write_text(yaml.safe_dump(study))
        study = folder / "study.yaml"
    command = (sys.executable, "-m", "evgrid", "run", study, "-o", folder / "out", *flags)
    return measured(*command, cores=cores)
