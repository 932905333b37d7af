"""Compiled loops on plain arrays.

Kernels that call each other share a file, because numba's cache does not notice a change in
another file.
"""
