"""The array layer against its dense twin."""

import numpy as np
import pytest

from fastsae.models.methods import METHODS
from fastsae.models.rao_yu_fit import fit_rao_yu
from tests.helpers import assert_close
from tests.models.rao_yu_twin import Twin, draw_panel

CASES = {
    "two periods": dict(periods=2, m=27),
    "two periods, gaps": dict(periods=2, m=31, gaps=0.2),
    "five periods, gaps": dict(periods=5, m=15, gaps=0.25),
    "ar1, gaps": dict(periods=6, m=15, gaps=0.15, theta=(3.0, 2.0, 0.3)),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_agrees_with_the_dense_twin(method, case):
    panel, _ = draw_panel(1, **CASES[case])
    panel.y[3] = np.nan
    parts = 3 if "ar1" in case else 2
    fit, twin = fit_rao_yu(panel, method, "ar1" if parts == 3 else "random_walk"), Twin(panel, method)
    theta = fit.parameters.fits.theta[0, :parts]
    if method == "moments":
        assert_close(theta, twin.moments(parts)[0], 1e-8)
    else:
        assert_close(theta, twin.maximise(parts), 1e-5)
    assert_close(fit.parameters.fits.log_likelihood, twin.log_likelihood(theta))
    for changes, ours in enumerate(
        [(fit.estimate, fit.mse, fit.terms), (fit.change, fit.change_mse, fit.change_terms)]
    ):
        for actual, expected in zip(ours, twin.predict(theta, changes), strict=True):
            assert_close(actual.reshape(expected.shape), expected, 1e-7)
