"""Compiled kernels. They import nothing of the package, and the caller allocates their outputs.

`from fastsae._core import NAME` gives the AVX2 build of a kernel that has one, if the processor can run it.
FASTSAE_BASELINE=1 in the environment forces the baseline build, whose last digits do not depend on the processor.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from fastsae._core.cpu import has_avx2

WIDE = has_avx2() and os.environ.get("FASTSAE_BASELINE", "0") in {"", "0"} and bool(find_spec(f"{__name__}.avx2"))

if not TYPE_CHECKING:

    def __getattr__(name):
        if WIDE and name.isidentifier() and find_spec(f"{__name__}.avx2.{name}"):
            return import_module(f"{__name__}.avx2.{name}")
        raise AttributeError(name)  # the import system goes on to the baseline module
