# Hourly carbon monoxide in Mexico City. It fell by two thirds from 2008 to 2020, so the earlier
# years would overstate today's levels, and the few that remain are best used as peaks.
observations: {dataset: mexico-city-co}
events:
  kind: peaks
  threshold: {quantile: 0.995}
  separation: 2d
  period: {start: 2018}
  min_years: 3
return_periods: [1, 2, 5, 10, 25]
convention: recurrence
