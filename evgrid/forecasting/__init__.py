"""Forecast another month from a drought result, and write the result again with it."""
