# Daily rain in Germany, from yearly maxima.
observations: {dataset: germany}
grid: {resolution: 0.01}
