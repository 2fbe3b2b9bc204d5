# Hourly carbon monoxide at the nine stations of Jiménez Hernández (2016, chapter 2), as 3-day
# maxima. The levels are those of 2008 to 2013, and far above today's.
observations:
  dataset: mexico-city-co
  only: [IZT, MER, PED, SAG, SUR, TLA, TLI, UIZ, VIF]
events:
  block: 3d
  period: {start: 2008, end: 2013}
  min_years: 3
model:
  kind: max-stable
  nugget: [0, fitted]
  by_year: true
  reference: MER
return_periods: [1, 2, 5, 10]
convention: recurrence
