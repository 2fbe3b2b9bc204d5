"""Readings that cannot be true are set aside; those that may not be are reported."""
