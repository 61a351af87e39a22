"""Synthetic populations for demos, tests and benchmarks."""
