"""The `bayes` model: latent Gaussian fields under the GEV or the GPD, sampled exactly."""
