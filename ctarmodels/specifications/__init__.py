"""The form of a model: its parameters, their order and their units."""
