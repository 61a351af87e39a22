import re

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=12,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


_KERNEL = re.compile(
    r"twin|test_r_|lme4|metafor|sae2|emdi|reference|corn|spanish|raked|audit|test_totals\.py", re.IGNORECASE
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if _KERNEL.search(item.nodeid):
            item.add_marker(pytest.mark.kernel)
