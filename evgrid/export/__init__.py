"""A result in other formats and projections."""
