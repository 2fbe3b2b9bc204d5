# Daily rain at Valencia and at its airport, 10 km inland. The storms and the prior are those that
# Ortego (2014) gives for rain in eastern Spain.
observations: {dataset: spain}
events:
  kind: storms
  threshold: 20
  separation: 3d
model:
  kind: poisson-copula
  pair: ["8416", 8414A]
  copula: gumbel  # or crenc
  prior:
    reference: {level: 20, return_period: 0.1}
    attainable: 200
    almost_impossible: 2000
    beliefs:
      - {level: 50, return_period: [0.2, 5]}
      - {return_period: 100, level: [150, 1200]}
  levels: [30, 50, 100, 150, 200]
  design: [100, 100]
grid: {covariates: {}}
return_periods: [2, 10, 20, 50, 100, 400, 500]
