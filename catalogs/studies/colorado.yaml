# Daily rain on the Colorado Front Range. The gauges report from April to October.
observations: {dataset: colorado}
events:
  months: [4, 5, 6, 7, 8, 9, 10]
grid: {resolution: 0.01}
