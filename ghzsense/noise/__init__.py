"""The noise of a simulated chip: its file, its arrays, and what an analysis should find."""
