"""The commands beside `process` and `batch`, one module each."""
