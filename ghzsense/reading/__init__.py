"""The only code of the analysis that reads bits: outcomes, their weights, times and stretches."""
