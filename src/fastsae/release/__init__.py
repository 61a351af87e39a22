"""From estimates to a table that may be published."""
