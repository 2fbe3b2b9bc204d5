# Summer daily rain in Switzerland. The gauges are in the north-east: the rest is extrapolated.
observations: {dataset: swiss}
grid: {resolution: 0.01}
