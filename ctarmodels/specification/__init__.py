"""A model as data: its dynamics, switching, observation, shocks and parameters."""
