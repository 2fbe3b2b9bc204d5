"""From series to extremes, in one pass over the data as they are chunked."""
