"""The covariance of the estimates."""
