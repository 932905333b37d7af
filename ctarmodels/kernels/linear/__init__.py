"""Transitions and the Kalman filter of a linear process."""
