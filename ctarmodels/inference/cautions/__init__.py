"""The rules for a fit's warnings. Each ``*_notes`` function gives no notes if all is well."""
