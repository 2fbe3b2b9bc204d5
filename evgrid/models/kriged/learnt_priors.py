"""What dense gauge networks show of how extreme rain varies from place to place.

benchmarks/priors.py learns these in regions other than those that the model is scored on.
Those regions are all Australian, so some deviations are set wider than they show.
"""

import numpy as np

from evgrid.spatial.landscape import BROAD_RELIEF, PROMINENCE, RUGGEDNESS, ruggedness_of

# The prior means of the standard deviations of the log location, the log dispersion and the shape.
SPREAD, DISPERSION_SPREAD, SHAPE_SPREAD = 0.4, 0.25, 0.04

# The rest are of the log location, and another first field takes them in proportion to its spread.
# Each pair is a normal prior's mean and deviation. A slope is for one unit of its covariate.
SLOPES = {PROMINENCE: (0.55e-3, 0.4e-3), RUGGEDNESS: (0.05, 0.13), BROAD_RELIEF: (0.5e-3, 0.6e-3)}
# Local variation: the log of its deviation at the reference ruggedness, the log of its range in km,
# and how fast the log of its deviation grows with the ruggedness.
REFERENCE_RUGGEDNESS = float(ruggedness_of(100))
LOG_LOCAL_SD = (float(np.log(0.055)), 0.7)
LOG_LOCAL_RANGE = (float(np.log(40)), 0.8)
GROWTH = (0.75, 0.3)
