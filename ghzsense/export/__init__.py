"""One writer for each circuit format."""
