"""Compilation, threads, vector instructions, and mathematics that depends on no model."""
