"""How much faster each AVX2 kernel is than its baseline build, at the calls that a real workload makes."""

import statistics
import time
from importlib import import_module
from unittest import mock

from benchmarks.measure import all_rows
from fastsae import _core

KERNELS = [
    ("fay_herriot", "fit", "fay_herriot_bootstrap"),
    ("fay_herriot_predict", "describe", "fay_herriot"),
    ("ipf", "fit_tables", "ipf"),
    ("rao_yu_scoring", "fit", "rao_yu_12_months"),
    ("rao_yu_prediction", "predict", "rao_yu_12_months"),
]


def main():
    rows = {row.name: row for row in all_rows()}
    wide_builds = {module: getattr(_core, module) for module, _, _ in KERNELS}
    for module, function, row in KERNELS:
        wide = wide_builds[module]
        with mock.patch.object(wide, function, wraps=getattr(wide, function)) as spy:
            rows[row].ours(1)()
        arguments = spy.call_args_list[len(spy.call_args_list) // 2].args
        # Cython enters the AVX2 build under the baseline's name too.
        with mock.patch.dict("sys.modules") as modules:
            modules.pop(f"fastsae._core.{module}", None)
            builds = import_module(f"fastsae._core.{module}"), wide
        seconds = [], []
        for _ in range(100):
            for build, found in zip(builds, seconds, strict=True):
                start = time.perf_counter()
                getattr(build, function)(*arguments)
                found.append(time.perf_counter() - start)
        assert builds[0].__file__ != wide.__file__
        print(f"{module}.{function}: {statistics.median(seconds[0]) / statistics.median(seconds[1]):.2f}×")


if __name__ == "__main__":
    main()
