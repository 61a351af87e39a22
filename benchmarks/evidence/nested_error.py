"""The tables of docs/methods/nested-error.md and benchmarking.md: published MSEs beside the true ones."""

from tests.models.nested_error_simulation import Setting, mse_ratios
from tests.workflows.benchmark_simulation import scores

SETTINGS = {
    "100 domains": ({}, ["reml", "ml", "moments", "aml", "areml"]),
    "100 domains, most units sampled": (dict(per_domain=8, fraction=0.85), ["reml"]),
    "25 domains, weak effects": (dict(domains=25, area_variance=0.5), ["reml", "areml"]),
}
MODELS = {
    "`eblup`": dict(name="eblup"),
    "`you_rao`": dict(name="you_rao"),
    "`fay_herriot`": dict(name="fay_herriot"),
    "`fay_herriot` on `greg_star`": dict(name="fay_herriot", direct="greg_star"),
}


def model_table():
    print("| Setting | `method` | `eblup` | `you_rao` | `prasad_rao` |\n| --- | --- | --- | --- | --- |")
    for title, (setting, methods) in SETTINGS.items():
        for method in methods:
            ratios = mse_ratios(Setting.of(**setting), method, 600, 150, 30).values()
            print(f"| {title} | `{method}` |", *(f"{a:.2f}, {b:.2f}, {c:.0%} |" for a, b, c in ratios), flush=True)


def benchmark_table():
    print("\n| Sample | Model | True MSE rises by | Not benchmarked | Analytic | Bootstrap |\n" + "| --- " * 6 + "|")
    for sampled in (1200, 300):
        for title, model in MODELS.items():
            rows = scores(model, 200, sampled, 50)
            cells = (f"{ratio:.2f}, {covered:.0%} |" for _, ratio, covered in rows)
            print(f"| {sampled:,} | {title} | {rows[1][0] / rows[0][0] - 1:.0%} |", *cells, flush=True)


if __name__ == "__main__":
    model_table()
    benchmark_table()
