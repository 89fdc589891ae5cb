"""Pure functions from the shots of a stretch to frozen evidence, one for each equation."""
