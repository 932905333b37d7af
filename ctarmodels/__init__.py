"""Continuous-time autoregressions, their threshold versions and threshold diffusions."""
