"""Every pair from the covariance of its outcomes, in circuits of one-qubit blocks."""
