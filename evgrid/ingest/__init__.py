"""From users' files to observations: readers, units, screening and the store."""
