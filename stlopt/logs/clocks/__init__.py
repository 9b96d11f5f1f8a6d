"""The many ways in which a log tells the time."""
