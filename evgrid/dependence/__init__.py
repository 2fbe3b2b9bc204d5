"""Max-stable processes: their pairs' densities, their simulation, and joint exceedance."""
