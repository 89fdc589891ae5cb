"""The designs, one module or folder each, and what they share. `registry` lists them."""
