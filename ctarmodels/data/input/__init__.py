"""What users pass in, read into a `Sample`."""
