"""Compilation, threads, vector instructions, and mathematics that knows no model."""
