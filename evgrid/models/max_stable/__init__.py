"""The `max-stable` model."""
