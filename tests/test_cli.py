import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from fastsae import terminal
from fastsae.data.progress import tracked
from tests.helpers import fastsae, small_survey
from tests.workflows.jobs import TEXT, write_job


def test_run_ends_with_a_summary(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    register, sample = small_survey()
    sample.loc[0, "stratum"] = 99
    done = fastsae("run", write_job(tmp_path, register, sample), "--no-report")
    assert done.exit_code == 0
    for expected in ("By grade: A", "By source: model", "Gain:", "No disclosure control", "Warning: Only one PSU"):
        assert expected in done.stdout
    assert len(fs.read_run("job-output").estimates) == 12


def test_check_estimates_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = fastsae("check", write_job(tmp_path))
    assert (done.exit_code, len(list(tmp_path.iterdir()))) == (0, 3)
    assert "600 units in 12 domains" in done.stdout


def spoil(table, column, value):
    table = table.astype({column: object})
    table.loc[3, column] = value
    return table


BAD = {
    r"no column 'x' in the register (": lambda r, s: (r.drop(columns="x"), s),
    "sample.csv), column 'y' is missing in line 5": lambda r, s: (r, spoil(s, "y", np.nan)),
    "sample.csv), column 'y' is not a number in line 5 ('twelve')": lambda r, s: (r, spoil(s, "y", "twelve")),
    "register.csv), column 'x' is infinite in line 5": lambda r, s: (spoil(r, "x", np.inf), s),
    "column 'w' is negative in line 5": lambda r, s: (r, spoil(s, "w", -2)),
    "register.csv), a key is given more than once: unit=0 (line 2 and line 5)": lambda r, s: (spoil(r, "unit", 0), s),
    "sample.csv), a key is given more than once": lambda r, s: (r, spoil(s, "unit", s.unit[0])),
    "domain=77 (line 5)": lambda r, s: (r, spoil(s, "domain", 77)),
    "'x' does not vary": lambda r, s: (r.assign(x=2), s.assign(x=2)),
    "no rows in the sample": lambda r, s: (r, s[:0]),
    "no rows in the register": lambda r, s: (r[:0], s),
}


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize("message", BAD)
def test_bad_input_exits_with_2_and_names_the_culprit(tmp_path, monkeypatch, command, message):
    monkeypatch.chdir(tmp_path)
    done = fastsae(command, write_job(tmp_path, *BAD[message](*small_survey())))
    assert done.exit_code == 2
    assert message in done.stderr
    assert not (tmp_path / "job-output").exists()


def test_a_real_process_prints_no_traceback(tmp_path):
    job = write_job(tmp_path, text=TEXT.replace('"y"', '"\\u001b[2Jy"'))
    done = subprocess.run([sys.executable, "-m", "fastsae", "run", job], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: There is no column")
    assert "\x1b" not in done.stderr


def test_the_demo_runs_and_spares_an_edited_job(tmp_path):
    assert fastsae("demo", "labour", "--out", tmp_path, "--no-report").exit_code == 0
    assert pd.read_csv(tmp_path / "output" / "publication.csv").grade.notna().all()
    (tmp_path / "job.toml").write_text("edited")
    assert fastsae("demo", "labour", "--out", tmp_path).exit_code == 2
    assert (tmp_path / "job.toml").read_text() == "edited"


@pytest.mark.parametrize("on_terminal", [False, True])
def test_long_work_shows_progress(monkeypatch, capsys, on_terminal):
    monkeypatch.setattr(terminal, "_PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
    monkeypatch.setenv("TERM", "xterm")
    with terminal.session():
        next(item for item in tracked("Reading [bold]", range(4), 4) if item == 2)
    assert "Reading [bold]" in capsys.readouterr().err


def test_version():
    assert fastsae("--version").stdout == f"fastsae {fs.__version__}\n"
