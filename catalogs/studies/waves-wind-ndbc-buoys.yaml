# Wave height with wind speed at three buoys, storm by storm. For the thesis's half-year maxima, use
# `events: {block: 6mo}`; their two maxima need not come from one storm.
observations:
  dataset: waves-ndbc-buoys
  variable: [wvht, wspd]
  units: [m, m/s]
  suspect: drop  # 44005 read 0 m for 20 days of April 2005
events:
  kind: storms
  threshold: {quantile: 0.99}
  separation: 2d
model:
  kind: bivariate
  design: [7, 24]
