"""What users pass in, read into a `Sample`. `reading.read_sample` has the steps."""
