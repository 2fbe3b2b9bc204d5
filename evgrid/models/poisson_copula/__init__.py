"""The `poisson-copula` model: Poisson storms whose log-excesses are GPD, as a posterior."""
