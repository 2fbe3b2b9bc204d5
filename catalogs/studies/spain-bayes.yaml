# Daily rain in Spain, from yearly maxima, in the latent GEV model.
observations: {dataset: spain}
model: {kind: bayes}
grid: {resolution: 0.02}
