# Daily rain in Spain, from peaks over each gauge's 99th percentile.
observations: {dataset: spain}
events:
  kind: peaks
  threshold: {quantile: 0.99}
  separation: 2d
grid: {resolution: 0.01}
