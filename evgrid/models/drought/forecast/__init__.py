"""When a drought in progress will end."""
