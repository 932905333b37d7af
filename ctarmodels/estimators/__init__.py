"""One file a method: a sample and a specification in, an ``PointEstimate`` out."""
