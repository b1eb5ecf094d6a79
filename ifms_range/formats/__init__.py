"""One module a file format. Readers only read, writers only write, and none knows physics."""
