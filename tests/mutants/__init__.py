"""Faults put into the source on purpose, to see whether the tests notice. See `make mutants`."""
