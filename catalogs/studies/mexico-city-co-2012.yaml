# The model of Table 2.7 in Jiménez Hernández (2016): trend surfaces and a Schlather process, fitted
# together to one year's 3-day maxima of hourly carbon monoxide. It is for comparison, not for design.
observations:
  dataset: mexico-city-co
  only: [IZT, MER, PED, SAG, SUR, TLA, TLI, UIZ, VIF]
events:
  block: 3d
  period: {start: 2012, end: 2012}
  min_years: 0.25
model:
  kind: max-stable
  family: schlather
  nugget: fitted
  fixed: {smoothness: 2}
  margins: trend
  distance: degrees
  replicate: 1
  reference: MER
return_periods: [0.25, 1, 2]
convention: recurrence
