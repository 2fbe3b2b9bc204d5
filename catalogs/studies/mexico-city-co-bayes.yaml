# Hourly carbon monoxide in Mexico City as 3-day maxima, in the latent GEV model of Jiménez
# Hernández (2016). It fell by two thirds from 2008 to 2020, so the earlier years are left out.
observations: {dataset: mexico-city-co}
events:
  block: 3d
  period: {start: 2018}
  min_years: 3
model: {kind: bayes}
return_periods: [1, 2, 5, 10, 25]
convention: recurrence
