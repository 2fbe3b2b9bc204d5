# Significant wave height at three buoys, too far apart to map between. Outages leave few whole
# years, and peaks use the rest. At 42040 two hurricanes tower over the winter storms, so its long
# periods have very wide bounds.
observations:
  dataset: waves-ndbc-buoys
  suspect: drop  # 44005 read 0 m for 20 days of April 2005
events:
  kind: peaks
  threshold: {quantile: 0.99}
  separation: 2d
model: {kind: site}
