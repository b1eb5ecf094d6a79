"""Pure functions on arrays. Nothing here opens a file."""
