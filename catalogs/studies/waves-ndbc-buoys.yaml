# Significant wave height at three buoys, too far apart to map between. Outages leave few whole
# years, and peaks use the rest.
observations:
  dataset: waves-ndbc-buoys
  suspect: drop  # 44005 read 0 m for 20 days of April 2005
events:
  kind: peaks
  threshold: {quantile: 0.99}
  separation: 2d
model: {kind: site}
