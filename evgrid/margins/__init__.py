"""GEV and GPD at single sites: likelihoods, fits and return levels."""
