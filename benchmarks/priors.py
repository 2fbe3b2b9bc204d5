"""Learn the priors of `kriged` from dense networks. Set EVGRID_DATA first.

Each region is fitted with vague priors. The last rows are the mean over the regions,
and the deviation that a new region may be expected to have from it. None of these regions is among
those that thinned.py scores.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from real_data import opened
from thinned import study_within
from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Inline
from evgrid.margins.levels import LevelRequest
from evgrid.models.interface import Context
from evgrid.models.kriged import learnt_priors
from evgrid.models.kriged.model import fit_kriged
from evgrid.study import Kriged

REGIONS = {
    "Queensland's tropics": (143, -22, 150, -15),
    "central Queensland": (146, -26, 154, -22),
    "Tasmania": (143, -44, 149, -39.5),
    "South Australia": (135, -38, 141, -31),
    "the south-west": (114, -36, 120, -30),
}
TERMS = {
    "above, a km": "log_location.per_world_elevation_above_surroundings",
    "ruggedness": "log_location.per_world_elevation_ruggedness",
    "relief, a km": "log_location.per_world_elevation_relief",
    "local sd": "log_location.local_sd",
    "local km": "log_location.local_range_km",
    "growth": "log_location.growth_with_ruggedness",
    "dispersion sd": "log_dispersion.sd",
    "shape sd": "shape.sd",
}


def learnt(box):
    threadpool_limits(1)
    learnt_priors.SLOPES.update(
        {name: (0, 5 * sd) for name, (_, sd) in learnt_priors.SLOPES.items()}
    )
    learnt_priors.DISPERSION_SPREAD, learnt_priors.SHAPE_SPREAD = 0.6, 0.2
    learnt_priors.GROWTH = (0.0, 1.0)
    learnt_priors.LOG_LOCAL_SD = (np.log(0.05), 1.5)
    learnt_priors.LOG_LOCAL_RANGE = (np.log(30), 1.0)
    with opened(study_within(box)) as study:
        context = Context(LevelRequest((100,)), "mm", 0, Inline(), [], study.terrain)
        parameters = fit_kriged(study.bands, Kriged(), context).parameters
    row = {name: parameters[term]["estimate"] for name, term in TERMS.items()}
    per_km = {name: 1000 * row[name] for name in row if name.endswith("a km")}
    return row | per_km | {"gauges": len(study.terrain.sites)}


if __name__ == "__main__":
    with ProcessPoolExecutor(max_tasks_per_child=1) as pool:
        table = pd.DataFrame(pool.map(learnt, REGIONS.values()), list(REGIONS), dtype=float)
    deviation = table.std() * np.sqrt(1 + 1 / len(table))
    table.loc["mean"], table.loc["deviation"] = table.mean(), deviation
    print(table.round(3).to_string())
