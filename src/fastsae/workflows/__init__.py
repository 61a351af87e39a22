"""Job files, and the workflows that join the estimators."""
