"""From shots to rates, phases and covariances, with errors."""
