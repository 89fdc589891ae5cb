"""Decay rates and frequencies of GHZ states, for compressed sensing."""
