"""Paths of the continuous process."""
