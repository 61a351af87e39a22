"""The figures in docs/methods/rao-yu.md: panels drawn from the model, each a model group of one call."""

import numpy as np

from fastsae.data.results import Z95
from fastsae.models.methods import METHODS
from fastsae.models.rao_yu_fit import fit_rao_yu
from tests.models.rao_yu_twin import draw_panel, squared_errors


def ratios(fit, truth):
    return "{:.2f}, {:.2f}".format(*[fit.mse.mean(), fit.change_mse.mean()] / squared_errors(fit.estimate, truth))


def few_domains():
    panel, truth = draw_panel(26, m=26, periods=2, theta=(0.5, 0.25), groups=1000)
    print("| Method | Area variance ≤ 0 | Time variance ≤ 0 | RMSE, levels | RMSE, changes | Analytic | Bootstrap |")
    print("| direct | | | {:.3f} | {:.3f} | | |".format(*squared_errors(panel.y, truth) ** 0.5))
    for method in METHODS:
        fit = fit_rao_yu(panel, method, "random_walk")
        low = " | ".join(f"{share:.0%}" for share in (fit.parameters.fits.raw[:, :2] <= 0).mean(axis=0))
        rmse = "{:.3f} | {:.3f}".format(*squared_errors(fit.estimate, truth) ** 0.5)
        print(f"| `{method}` | {low} | {rmse} | {ratios(fit, truth)} | {ratios(fit.bootstrap(20, 1, 1), truth)} |")


def many_domains():
    print("| Periods | Parameters | Missing | " + " | ".join(f"`{method}`" for method in METHODS) + " |")
    for periods, theta, gaps, panels in (
        (2, (1, 0.5), 0, 1000),
        (2, (0.5, 0.25), 0, 1000),
        (2, (0.25, 0.1), 0, 1000),
        (6, (1, 0.5), 0.1, 300),
        (6, (1, 1, 0.5), 0.1, 300),
    ):
        panel, truth = draw_panel(100, 100, periods, theta, gaps, panels)
        process = "ar1" if len(theta) == 3 else "random_walk"
        cells = " | ".join(ratios(fit_rao_yu(panel, method, process), truth) for method in METHODS)
        print(f"| {periods} | {', '.join(map(str, theta))} | {gaps:.0%} | {cells} |")


def coverage(fit, truth):
    error = fit.estimate - truth
    pairs = (error, fit.mse), (np.diff(error), fit.change_mse)
    return ", ".join(f"{np.mean(each**2 <= Z95**2 * mse):.0%}" for each, mse in pairs)


def intervals():
    print("| Domains | Parameters | " + " | ".join(f"`{method}`" for method in METHODS) + " |")
    for domains, theta in ((26, (0.5, 0.25)), (100, (1, 0.5)), (100, (0.5, 0.25)), (100, (0.25, 0.1))):
        panel, truth = draw_panel(domains, domains, 2, theta, groups=1000)
        cells = " | ".join(coverage(fit_rao_yu(panel, method, "random_walk"), truth) for method in METHODS)
        print(f"| {domains} | {', '.join(map(str, theta))} | {cells} |")


if __name__ == "__main__":
    few_domains()
    many_domains()
    intervals()
