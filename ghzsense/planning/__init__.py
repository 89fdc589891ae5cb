"""Designs, waits, the shot budget and the forecast."""
