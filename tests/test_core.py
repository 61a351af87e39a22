import os
import subprocess
import sys

import numpy as np
import pytest

from fastsae import _core

SCRIPT = """
import fastsae as fs
from fastsae._core import fay_herriot
from tests.helpers import small_areas
print("avx2" in fay_herriot.__file__, *fs.fay_herriot("y ~ x", small_areas(), variance="psi").estimates.mse)
"""


@pytest.mark.skipif(not _core.WIDE, reason="only the baseline kernels can run here")
def test_the_baseline_can_be_forced_and_agrees_with_avx2(request):
    def run(baseline):
        environment = os.environ | {"FASTSAE_BASELINE": baseline}
        return subprocess.check_output(
            [sys.executable, "-c", SCRIPT], env=environment, cwd=request.config.rootpath
        ).split()

    wide, plain = run("0"), run("1")
    assert (wide[0], plain[0]) == (b"True", b"False")
    np.testing.assert_allclose([float(x) for x in wide[1:]], [float(x) for x in plain[1:]], rtol=1e-10)
