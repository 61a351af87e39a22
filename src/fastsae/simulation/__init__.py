"""Sampling studies: draw many samples from a population, estimate from each as a job would, and score."""
