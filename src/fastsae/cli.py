"""The command line. Exit status: 0 done, 2 bad input, 1 anything else."""

import gc
import sys
from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from pathlib import Path

from fastsae import __version__
from fastsae.terminal import printable, session

DEMOS = ("payroll", "manufacturing", "labour")


def demo(name: str, out: Path | None, report: bool) -> None:
    folder = out or Path(f"fastsae-demo-{name}")
    with session():
        from fastsae.datasets.demo import write_demo

        print(f"Writing the synthetic {name} survey to {printable(folder)}", flush=True)
        job = write_demo(name, folder)
    run(job, folder / "output", report, None, None)


def run(job: Path, out: Path | None, report: bool, workers: int | None, cluster: str | None) -> None:
    out = out or Path(f"{job.stem}-output")
    with session() as lines:
        from fastsae.workflows.cluster import connected
        from fastsae.workflows.run import run

        with connected(cluster) as executor:
            result = run(job, out, report=report, workers=workers, executor=executor)
        lines += [result.title, *(f"  {line}" for line in result.summary)]
    print(printable(_written(out, report)))


def study(
    job: Path,
    replicates: int,
    seed: int | None,
    out: Path | None,
    report: bool,
    workers: int | None,
    cluster: str | None,
) -> None:
    out = out or Path(f"{job.stem}-study")
    with session() as lines:
        from fastsae.simulation.study import study
        from fastsae.workflows.cluster import connected

        with connected(cluster) as executor:
            result = study(job, replicates, seed, executor, out=out, report=report, workers=workers)
        lines.append(_written(out, report))
    print(printable(f"\n{result!r}"))


def check(job: Path, workers: int | None) -> None:
    with session() as lines:
        from fastsae.workflows.run import check

        lines += check(job, workers=workers).splitlines()
    print("The job and its files are in order.")


def init(register: Path, sample: Path) -> None:
    with session(sys.stderr):
        from fastsae.workflows.starter import starter_job

        text = starter_job(register, sample)
    sys.stdout.buffer.write(text.encode())


def _written(out: Path, report: bool) -> str:
    return f"Written to {out}" + (f": open {out / 'report.html'}" if report else "")


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        "fastsae",
        description="Small area estimation for official statistics.",
        epilog="Try `fastsae demo`, or start a job of your own with `fastsae init`.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fastsae {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(action: Callable[..., None], text: str, out: str | None = None) -> ArgumentParser:
        sub = commands.add_parser(action.__name__, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(action=action)
        if action in (run, study, check):
            sub.add_argument("job", type=Path, metavar="JOB", help="the job file (TOML)")
            sub.add_argument("--workers", type=int, metavar="N", help="threads to use (default: all cores)")
        if action in (run, study):
            sub.add_argument("--cluster", metavar="ADDRESS", help="spread the work over this Dask scheduler")
        if out is not None:
            sub.add_argument("--out", type=Path, metavar="DIR", help=f"the output folder (default: {out}, here)")
            sub.add_argument("--no-report", action="store_false", dest="report", help="leave out report.html")
        return sub

    sub = command(demo, "write synthetic input files and a job, and run it", "fastsae-demo-NAME")
    sub.add_argument("name", nargs="?", choices=DEMOS, default=DEMOS[0], help="which survey (default: %(default)s)")
    sub = command(init, "print a commented job made from the files' columns; save it with > job.toml")
    sub.add_argument("register", type=Path, metavar="REGISTER", help="a row for each unit of the population")
    sub.add_argument("sample", type=Path, metavar="SAMPLE", help="a row for each sampled unit")
    command(check, "read and check a job and its files, and estimate nothing")
    command(run, "run a job, and write its estimates, publication table, record and report", "JOB-output")
    sub = command(study, "draw many samples by the job's design, and say which estimator to trust", "JOB-study")
    sub.add_argument("--replicates", type=int, default=1000, metavar="N", help="samples to draw (default: %(default)s)")
    sub.add_argument("--seed", type=int, metavar="N", help="seeds the draws (default: the job's seed)")
    return parser


def dispatch(arguments: Sequence[str]) -> None:
    parser = _parser()
    given = vars(parser.parse_args(arguments))
    given.pop("action", parser.print_help)(**given)


def main() -> None:
    # Imports make many lasting objects and no garbage. At its usual pace the collector would spend a tenth of a short
    # run on them, and as much again on the way out.
    gc.set_threshold(200_000)
    dispatch(sys.argv[1:])
    gc.freeze()
