"""Reading tables, coding keys, model terms, the register pass, errors and result types."""
