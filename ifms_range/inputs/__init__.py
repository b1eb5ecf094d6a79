"""Find the input files, group them into passes, and choose the files for each pass."""
