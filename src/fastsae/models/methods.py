"""The choices that all models offer."""

METHODS = ("reml", "ml", "moments", "aml", "areml")  # the kernels number them in this order
ADJUSTED = ("aml", "areml")
MSE_METHODS = ("analytic", "bootstrap")
