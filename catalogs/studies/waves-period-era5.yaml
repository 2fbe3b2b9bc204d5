# Wave height with mean period in each cell. A storm's longest period need not come with its highest
# wave, and ten years say little about long return periods.
observations:
  dataset: waves-era5-caribbean
  variable: [swh, mwp]
events:
  kind: storms
  threshold: {quantile: 0.97}
  separation: 2d
model: {kind: bivariate}
return_periods: [2, 5, 10, 25]
