"""The command line. Exit status: 0 done, 2 bad input, 1 anything else."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fastsae import __version__
from fastsae.terminal import printable, session

app = typer.Typer(
    help="Small area estimation for official statistics. Try `fastsae demo`, or start a job with `fastsae init`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Job = Annotated[Path, typer.Argument(help="The job file (TOML).", metavar="JOB", show_default=False)]
Out = Annotated[
    Path | None, typer.Option(help="The output folder. By default, the job's name and '-output', here.", metavar="DIR")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Leave out report.html.")]
Workers = Annotated[int | None, typer.Option(help="Threads to use. By default, all cores.", metavar="N")]
Cluster = Annotated[str | None, typer.Option(help="Spread the work over this Dask scheduler.", metavar="ADDRESS")]


class Demo(StrEnum):
    payroll = "payroll"
    manufacturing = "manufacturing"
    labour = "labour"


def _version(asked: bool) -> None:
    if asked:
        print(f"fastsae {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    name: Annotated[Demo, typer.Argument(help="Which survey.")] = Demo.payroll,
    out: Annotated[Path | None, typer.Option(help="The folder. By default, fastsae-demo-NAME.", metavar="DIR")] = None,
    no_report: NoReport = False,
) -> None:
    """Write synthetic input files and a job, and run it."""
    folder = out or Path(f"fastsae-demo-{name.value}")
    with session():
        from fastsae.datasets.demo import write_demo

        print(f"Writing the synthetic {name.value} survey to {printable(folder)}", flush=True)
        job = write_demo(name.value, folder)
    run(job, folder / "output", no_report)


@app.command()
def run(
    job: Job, out: Out = None, no_report: NoReport = False, workers: Workers = None, cluster: Cluster = None
) -> None:
    """Run a job, and write its estimates, publication table, record and report."""
    out = out or Path(f"{job.stem}-output")
    with session() as lines:
        from fastsae.workflows.cluster import connected
        from fastsae.workflows.run import run

        with connected(cluster) as executor:
            result = run(job, out, report=not no_report, workers=workers, executor=executor)
        lines += [result.title, *(f"  {line}" for line in result.summary)]
    print(f"Written to {printable(out)}" + ("" if no_report else f": open {printable(out / 'report.html')}"))


@app.command()
def study(
    job: Job,
    replicates: Annotated[int, typer.Option(help="How many samples to draw.", metavar="N")] = 1000,
    seed: Annotated[int | None, typer.Option(help="By default, the job's seed.", metavar="N")] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="The output folder. By default, the job's name and '-study', here.", metavar="DIR"),
    ] = None,
    no_report: NoReport = False,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Draw many samples by the job's design, and say which estimator to trust."""
    out = out or Path(f"{job.stem}-study")
    with session() as lines:
        from fastsae.simulation.study import study
        from fastsae.workflows.cluster import connected

        with connected(cluster) as executor:
            result = study(job, replicates, seed, executor, out=out, report=not no_report, workers=workers)
        lines.append(f"Written to {out}" + ("" if no_report else f": open {out / 'report.html'}"))
    print(printable(f"\n{result!r}"))


@app.command()
def check(job: Job, workers: Workers = None) -> None:
    """Read and check a job and its files. Estimate nothing."""
    with session() as lines:
        from fastsae.workflows.run import check

        lines += check(job, workers=workers).splitlines()
    print("The job and its files are in order.")


@app.command()
def init(
    register: Annotated[Path, typer.Argument(help="A row for each unit of the population.", show_default=False)],
    sample: Annotated[Path, typer.Argument(help="A row for each sampled unit.", show_default=False)],
) -> None:
    """Print a commented job made from the files' columns. Save it: fastsae init REGISTER SAMPLE > job.toml"""
    with session(sys.stderr):
        from fastsae.workflows.starter import starter_job

        text = starter_job(register, sample)
    sys.stdout.buffer.write(text.encode())


def main() -> None:
    app(prog_name="fastsae")
