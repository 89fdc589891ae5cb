"""Shallow CNOT trees that prepare a GHZ state on a coupling graph."""
