"""What a value is: a total of its step, a running total, a rate, a mean or a maximum."""
