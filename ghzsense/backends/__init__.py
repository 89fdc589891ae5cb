"""Sending a plan to a machine, and fetching its shots."""
