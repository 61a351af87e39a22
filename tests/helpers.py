"""What tests share: other programs' answers, and small seeded data."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from fastsae.cli import dispatch

MADE = Path(__file__).parent / "reference"
SHARED = Path(__file__).parents[2] / "shared"


def public(name):
    """A file of public reference data, which belongs to others and is not in the repository."""
    path = SHARED / "reference" / "public" / name
    if not path.exists():
        pytest.skip(f"the public reference file {name} is not beside the repository")
    return path


def answers(path):
    return json.loads(Path(path).read_text())


def fastsae(*arguments):
    """Run a command in this process."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    status = 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            dispatch([str(each) for each in arguments])
        except SystemExit as stop:
            status = stop.code
    out, err = (each.buffer.getvalue().decode() for each in (out, err))
    return SimpleNamespace(exit_code=status, stdout=out, stderr=err, output=out + err)


def assert_close(actual, expected, rtol=1e-9):
    """Equal to a relative tolerance. Only an expected value that is zero but for rounding gets an absolute one."""
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    largest = np.nanmax(np.abs(expected), initial=0)
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=1e-14 * largest)


def small_survey(seed=0, units=600, domains=12, groups=3, strata=4, per_stratum=20, crossed=False):
    """A register with `y`, and a stratified sample of it. With `crossed`, domains cut across model groups."""
    rng = np.random.default_rng(seed)
    domain = rng.choice(domains, units, p=rng.dirichlet(np.full(domains, 2.0)))
    register = pd.DataFrame(
        dict(
            unit=np.arange(units),
            domain=domain,
            group=rng.integers(groups, size=units) if crossed else domain % groups,
            stratum=rng.integers(strata, size=units),
            psu=rng.integers(6, size=units),
            size=np.ceil(rng.lognormal(1, 1, units)),
            x=rng.lognormal(2, 0.4, units),
        )
    )
    register["y"] = (
        20 + 3 * register.x + rng.normal(0, 2, domains)[domain] + rng.normal(0, 6, units) / register["size"] ** 0.5
    )
    return register, draw_sample(register, per_stratum, rng)


def draw_sample(register, per_stratum, rng):
    """A stratified simple random sample, with the columns `w` and `N`."""
    sample = register.iloc[rng.permutation(len(register))].groupby("stratum").head(per_stratum).reset_index(drop=True)
    sample["N"] = sample.stratum.map(register.stratum.value_counts())
    sample["w"] = sample.N / sample.groupby("stratum").stratum.transform("size")
    return sample


def small_areas(seed=0, m=40, area_variance=1.0):
    """Fay-Herriot input, with the true values in `theta`."""
    rng = np.random.default_rng(seed)
    x, psi = rng.normal(5, 2, m), rng.uniform(0.3, 3, m)
    theta = 10 + 0.5 * x + rng.normal(size=m) * area_variance**0.5
    return pd.DataFrame(dict(area=np.arange(m), x=x, psi=psi, theta=theta, y=theta + rng.normal(size=m) * psi**0.5))
