"""Cell suppression for tables of magnitudes, and its audit."""
