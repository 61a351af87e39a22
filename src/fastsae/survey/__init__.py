"""Design-based estimators and their variances."""
