"""Wall time and peak memory of `evgrid run` on each ready study. Set EVGRID_DATA first."""

import os
import subprocess
import sys
import tempfile
import time

STUDIES = ("spain", "spain-peaks", "colorado", "germany", "swiss", "us-northeast")

if __name__ == "__main__":
    for study in STUDIES:
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            command = [sys.executable, "-m", "evgrid", "run", study, "-o", folder]
            process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
        if status:
            sys.exit(f"`evgrid run {study}` failed. Run it to see why.")
        print(f"{study}: {seconds:.1f} s, {usage.ru_maxrss / 1024:,.0f} MB", flush=True)
