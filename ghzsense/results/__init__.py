"""Counts, their readers and their store."""
