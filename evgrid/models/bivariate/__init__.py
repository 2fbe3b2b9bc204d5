"""The `bivariate` model: two margins and an extreme-value copula, by likelihood."""
