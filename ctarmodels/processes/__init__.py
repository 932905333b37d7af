"""The public processes: models at given parameters, with no data."""
