"""Does one site's record bear out its fit? Intervals, tests, thresholds and their charts."""
