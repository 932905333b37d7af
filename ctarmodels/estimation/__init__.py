"""The methods of ``fit``, the optimiser and the threshold search."""
