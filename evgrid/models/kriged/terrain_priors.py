"""What dense gauge networks show of how extreme rain follows the terrain.

benchmarks/terrain_priors.py learns these in regions other than those that the model is scored on.
They are of the logarithm of the location. Each pair is a normal prior's mean and deviation.
"""

import numpy as np

from evgrid.spatial.landscape import PROMINENCE, RUGGEDNESS, ruggedness_of

SPREAD = 0.4  # the prior spread of that field; another one takes these in proportion to its own
SLOPES = {PROMINENCE: (0.45e-3, 0.4e-3), RUGGEDNESS: (0.1, 0.1)}  # for each unit of the covariate
REFERENCE_RUGGEDNESS = float(ruggedness_of(100))
# Local variation: the log of its deviation at that ruggedness, the log of its range in km, and
# how fast the log of its deviation grows with ruggedness.
LOG_LOCAL_SD = (float(np.log(0.07)), 0.5)
LOG_LOCAL_RANGE = (float(np.log(30)), 0.7)
GROWTH = (0.8, 0.25)
