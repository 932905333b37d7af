"""Notes on what weakens a fit."""
