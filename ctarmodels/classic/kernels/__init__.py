"""The compiled loops of the papers' methods."""
