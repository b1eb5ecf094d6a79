"""A seeded trial of the verdict on simulated passes. `make trial` runs it at full size."""
