"""Model the signal's path with pure functions on arrays. Nothing here opens a file."""
