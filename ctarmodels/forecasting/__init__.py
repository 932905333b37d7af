"""The law of a series at chosen times, given the data."""
