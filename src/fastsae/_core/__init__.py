"""Compiled kernels. They import nothing of the package, and the caller allocates their outputs."""
