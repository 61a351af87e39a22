"""Run the benchmarks, all or those named, beside the peers that are installed. With --write, update the docs."""

import argparse
import json
import os
import platform
import re
from importlib import metadata
from pathlib import Path

from benchmarks.measure import all_rows, measure

RESULTS = Path(__file__).with_name("results.json")
PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
PACKAGES = ["numpy", "pandas", "pyarrow", "duckdb", "svy", "svy-sae", "gconfid", "highspy"]


def machine():
    processor = platform.processor() or platform.machine()
    if Path("/proc/cpuinfo").exists() and (
        found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    ):
        processor = found[1]
    installed = {each.name.lower().replace("_", "-"): each.version for each in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}; Python {platform.python_version()}, {versions}"


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def times(ratio):
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"


def line(row, found):
    ratio = found["peer_seconds"] / found["seconds"] if "peer_seconds" in found else None
    cells = [
        row.title,
        duration(found["seconds"]),
        row.against,
        duration(found["peer_seconds"]) if ratio else "not measured" * bool(row.peer),
        f"**{times(ratio)}**" if ratio else "",
        times(row.target) + (" (missed)" if ratio and ratio < row.target else "") if row.target else "",
        f"{found['megabytes']:.0f} MB" if "megabytes" in found else "",
        times(found["growth"]) if "growth" in found else "",
        times(found["over_limit"]) if "over_limit" in found else "",
    ]
    return f"| {' | '.join(cells)} |"


def write(rows, results):
    header = "| Workload | Ours | Against | Theirs | Ratio | Target | Memory | At ten times the size | From the limit |"
    measured = [row for row in rows if row.name in results]
    table = [header, "|" + " --- |" * 9, *(line(row, results[row.name]) for row in measured), ""]
    machines = [results[row.name]["machine"] for row in measured]
    usual = max(machines, key=machines.count)
    table.append(f"Measured on: {usual}.")
    for row, other in zip(measured, machines, strict=True):
        if other != usual:
            table.append(f"For {row.title}: {other}.")
    before, _, rest = PAGE.read_text(encoding="utf-8").partition("<!-- table -->\n")
    after = rest.partition("<!-- end -->\n")[2]
    PAGE.write_text(before + "<!-- table -->\n" + "\n".join(table) + "\n<!-- end -->\n" + after, encoding="utf-8")
    RESULTS.write_text(json.dumps(results, indent=1) + "\n")


def main():
    rows = all_rows()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(row.name for row in rows))
    parser.add_argument("--write", action="store_true", help="update docs/speed.md and benchmarks/results.json")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {row.name for row in rows}:
        parser.error(f"unknown rows: {', '.join(sorted(unknown))}")
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    for row in rows:
        if row.name in arguments.names or not arguments.names:
            results[row.name] = measure(row) | {"machine": machine()}
            print(line(row, results[row.name]), flush=True)
            if arguments.write:
                write(rows, results)


if __name__ == "__main__":
    main()
