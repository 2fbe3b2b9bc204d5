# Daily rain in New England and New York, in inches, from yearly maxima.
observations: {dataset: us-northeast}
grid: {resolution: 0.02}
