"""Simulated passes, for the demo, the tests and the benchmarks."""
