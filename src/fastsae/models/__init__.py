"""Model-based estimators and their mean squared errors."""
