"""Site fits as noisy, correlated observations of latent Gaussian fields."""
