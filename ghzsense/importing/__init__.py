"""Reading results: one reader for each form."""
