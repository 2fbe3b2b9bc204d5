# Daily rain in Spain, from yearly maxima.
observations: {dataset: spain}
grid: {resolution: 0.01}
