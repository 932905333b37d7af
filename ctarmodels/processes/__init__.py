"""The mathematics at given parameters, and the owner of parameter names and order."""
