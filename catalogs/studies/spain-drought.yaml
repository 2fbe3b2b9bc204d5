# Droughts in Spain, from monthly rain.
observations: {dataset: monthly-precipitation-spain}
events: {kind: droughts}
grid: {resolution: 0.05}
