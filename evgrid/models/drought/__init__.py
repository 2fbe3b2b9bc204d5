"""The `drought` model: a compound Poisson process of droughts, and forecasts of their end."""
