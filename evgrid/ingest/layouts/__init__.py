"""The ways in which people lay out records in a table."""
