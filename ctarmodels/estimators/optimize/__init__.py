"""Climbing to a maximum."""
