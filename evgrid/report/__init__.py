"""Self-contained HTML pages of a result and of a validation."""
