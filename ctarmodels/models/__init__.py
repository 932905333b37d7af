"""The public models, which check their arguments, run a fit and wrap it in results."""
