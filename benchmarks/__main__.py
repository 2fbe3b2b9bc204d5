"""`python benchmarks` runs the benchmarks of speed; `python benchmarks all`, the long checks too.

Or name some: `python benchmarks fits kriging`. Set EVGRID_DATA first.
"""

import subprocess
import sys
import time
from pathlib import Path

SPEED = """fits kriging ceilings ingest spain networks large_networks cubes global_graph service
    bayes_speed max_stable_speed joint_speed drought_speed""".split()
CHECKS = """calibration shift priors thinned held_out records bayes_checks bayes_or_kriged
    max_stable_checks thesis_surfaces joint_checks drought_checks""".split()
ARGUMENTS = {
    "calibration": [[], ["0.3", "bayes"], ["0.3", "unadjusted"]],
    "shift": [[], ["12", "bayes"]],
}

names = SPEED + CHECKS if sys.argv[1:] == ["all"] else sys.argv[1:] or SPEED
if unknown := set(names) - {*SPEED, *CHECKS}:
    sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: all, {', '.join(SPEED + CHECKS)}.")
failed = []
for name in names:
    for arguments in ARGUMENTS.get(name, [[]]):
        print("\n#", name, *arguments, flush=True)
        start, script = time.perf_counter(), Path(__file__).with_name(f"{name}.py")
        if subprocess.run([sys.executable, script, *arguments]).returncode:
            failed.append(name)
        print(f"({time.perf_counter() - start:.0f} s)")
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
