"""Chip profiles: the format, the bundled chips, and converters from vendors' descriptions."""
