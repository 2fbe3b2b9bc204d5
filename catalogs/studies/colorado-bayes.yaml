# Peaks of daily rain on the Colorado Front Range, in the two-stage model of Cooley, Nychka and
# Naveau (2007) and Méndez Ramos (2022), with one threshold for all gauges.
observations: {dataset: colorado}
events:
  kind: peaks
  months: [4, 5, 6, 7, 8, 9, 10]
  threshold: {quantile: 0.97, common: true}
model:
  kind: bayes
  covariates: [gauge_mean, elevation]
  compare: true
grid: {resolution: 0.02}
