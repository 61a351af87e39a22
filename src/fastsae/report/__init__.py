"""Figures, the HTML report and the workbook, all made from the public tables of a result."""
