import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsae as fs
from fastsae.data.options import MAX_JOB_BYTES
from fastsae.workflows.job_text import read_job_file


def read(folder, text):
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return read_job_file(folder / "job.toml")


@pytest.mark.parametrize(
    "path",
    [r"C:\Users\Zoé\r.csv", r"C:\new\table.csv", r"data\register.csv", r"\\server\share\r.csv", "D:\\in\\register\\"],
)
def test_a_windows_path_as_pasted(tmp_path, path):
    for written in (f'"{path}"', f"'{path}'", f"“{path}”", json.dumps(path)):
        assert read(tmp_path, f"data = {written} # a path\nmore = [{written}, 'x']") == dict(
            data=path, more=[path, "x"]
        )


@pytest.mark.parametrize("written", ["“l’âge”", "„l’âge“", "‘l’âge’", "«\xa0l’âge\xa0»", '"l’âge”', '\xa0"l’âge"'])
def test_a_word_processors_quotes_and_spaces(tmp_path, written):
    assert read(tmp_path, f"variable\xa0= {written}") == {"variable": "l’âge"}


@pytest.mark.parametrize(
    "text",
    [
        'delimiter = "\\t"',
        'title = "The “new”\\nsurvey" # it’s "fine',
        'a = "say \\"so\\", then \\u00e9"',
        'a = ["x\\", y", "z"]',
        "a = '''\n“kept”\xa0\\n'''\nb = \"\"\"\n“kept”\\n\"\"\"",
    ],
)
def test_sound_toml_is_left_alone(tmp_path, text):
    assert read(tmp_path, text) == tomllib.loads(text)


@given(st.lists(st.text("a “”‘’«»'#\"\\,]é"), max_size=4))
def test_what_a_program_writes_is_read_back(tmp_path_factory, names):
    text = f"names = {json.dumps(names, ensure_ascii=False)}"
    assert read(tmp_path_factory.mktemp("job"), text) == {"names": names}


def test_a_fault_shows_its_line(tmp_path):
    with pytest.raises(fs.DataError, match=r"line 2.*'variable = income'.*needs quotes"):
        read(tmp_path, "[estimate]\nvariable = income\n")
    with pytest.raises(fs.DataError, match="over the limit"):
        read(tmp_path, "#" * (MAX_JOB_BYTES + 1))
