"""The options and the catalogue: their models, and loading them."""
