"""The schools job gives the same estimates, to the last bit, from every form in which people save its files."""

import bz2
import gzip
import lzma
import tomllib
import zipfile
from functools import partial

import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter

import fastsae as fs
from tests.helpers import assert_close, public

pytestmark = pytest.mark.filterwarnings("ignore::fastsae.ConvergenceWarning")

JOB = """# Enquête sur les écoles
workflow = "means"
[register]
data = "{register}"
id = "school"
[sample]
data = "{sample}"
weight = "weight"
stratum = "type"
stratum_size = "stratum_size"
[estimate]
variable = "score_2000"
covariates = ["score_1999"]
size = "students"
domain = ["county"]
"""


def text(frame, path, encoding="utf-8", change=str, pack=bytes, **settings):
    content = change(frame.to_csv(index=False, **dict(lineterminator="\n") | settings))
    path.write_bytes(pack(content.encode(encoding)))


def grouped(frame, path, marks, **settings):
    spelled = {
        name: frame[name].map(lambda value: f"{value:,}".translate(str.maketrans(",.", marks)))
        for name in frame.select_dtypes("number")
    }
    text(frame.assign(**spelled), path, **settings)


def french_windows(frame, path):
    def laid_out(content):
        return "Écoles;;\r\n\r\n" + content.replace("\r\n", "\r\n;;\r\n", 3) + "\r\n"

    frame = frame.rename(columns=lambda name: f" {name.upper()} ")
    grouped(frame, path, "\xa0,", sep=";", encoding="cp1252", lineterminator="\r\n", change=laid_out)


def zipped(frame, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", frame.to_csv(index=False))


def excel(frame, path):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write(0, 0, "From the ministry")
        sheet = book.add_worksheet("Data")
        for number, row in enumerate([["Schools"], [], frame.columns.str.title(), *frame.to_numpy().tolist()]):
            sheet.write_row(number, 0, row)


def statistical(writer, frame, path):
    getattr(pytest.importorskip("pyreadstat"), writer)(frame.rename(columns=str.upper), path)


def folder(frame, path):
    path.mkdir()
    frame[:100].to_parquet(path / "a.parquet")
    frame[100:].to_parquet(path / "b.parquet")


FORMS = {
    "bom.csv": partial(text, encoding="utf-8-sig"),
    "utf16.txt": partial(text, encoding="utf-16", sep="\t", lineterminator="\r\n"),
    "utf16-no-mark.csv": partial(text, encoding="utf-16-be"),
    "windows-1252.csv": partial(text, encoding="cp1252"),
    "old-mac.csv": partial(text, lineterminator="\r"),
    "tabs.tsv": partial(text, sep="\t"),
    "quoted.csv": partial(text, quoting=1),
    "spaced.csv": partial(text, change=lambda content: content.replace(",", " , ")),
    "title.csv": partial(text, change=lambda content: f"Schools, 2000\n\n{content}\n\n"),
    "decimal-commas.csv": partial(text, sep=";", decimal=","),
    "thousands-commas.csv": partial(grouped, marks=",."),
    "thousands-points.csv": partial(grouped, marks=".,", sep=";"),
    "french-windows.csv": french_windows,
    "table.csv.gz": partial(text, pack=gzip.compress),
    "table.tsv.bz2": partial(text, pack=bz2.compress, sep="\t"),
    "table.csv.xz": partial(text, pack=partial(lzma.compress, preset=0)),
    "table.csv.zst": partial(text, pack=partial(pa.compress, codec="zstd", asbytes=True)),
    "table.zip": zipped,
    "text-called.xls": partial(text, sep="\t"),
    "table.parquet": pd.DataFrame.to_parquet,
    "table.feather": pd.DataFrame.to_feather,
    "table.xlsx": excel,
    "table.xpt": partial(statistical, "write_xport"),
    "table.dta": partial(statistical, "write_dta"),
    "table.sav": partial(statistical, "write_sav"),
}
TABLES = {
    "pandas": lambda frame: frame,
    "pyarrow": pa.table,
    "polars": lambda frame: pytest.importorskip("polars").from_pandas(frame),
    "duckdb": lambda frame: pytest.importorskip("duckdb").from_df(frame),
}


@pytest.fixture(scope="module")
def schools():
    frames = {
        role: pd.read_csv(public(f"schools_{role}.csv"), dtype={"school": str}) for role in ("register", "sample")
    }
    return {role: frame.replace({"Alameda": "Montréal", "Fresno": "NA"}) for role, frame in frames.items()}


def run(folder, schools, name, save, job=JOB, **saving):
    for role, frame in schools.items():
        save(frame, folder / f"{role}-{name}")
    (folder / "job.toml").write_text(job.format(register=f"register-{name}", sample=f"sample-{name}"), **saving)
    return fs.run(folder / "job.toml").estimates


@pytest.fixture(scope="module")
def clean(schools, tmp_path_factory):
    estimates = run(tmp_path_factory.mktemp("clean"), schools, "clean.csv", text, encoding="utf-8")
    assert len(estimates) == 57
    assert {"Montréal", "NA"} < set(estimates.county)
    return estimates


@pytest.mark.parametrize("name", FORMS)
def test_a_form_of_file(tmp_path, schools, clean, name):
    estimates = run(tmp_path, schools, name, FORMS[name], encoding="utf-8")
    pd.testing.assert_frame_equal(estimates, clean, check_exact=True)


@pytest.mark.parametrize("save", [folder, partial(pd.DataFrame.to_parquet, partition_cols=["county"])])
def test_a_parquet_folder(tmp_path, schools, clean, save):
    """Sums are taken file by file, which may move their last bits."""
    estimates = run(tmp_path, schools, "folder", save, encoding="utf-8")
    assert estimates[["county", "n", "source", "grade"]].equals(clean[["county", "n", "source", "grade"]])
    assert_close(estimates[["estimate", "mse"]], clean[["estimate", "mse"]], rtol=1e-11)


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_in_memory(schools, clean, kind):
    job = tomllib.loads(JOB)
    for role, frame in schools.items():
        job[role]["data"] = TABLES[kind](frame)
    pd.testing.assert_frame_equal(fs.run(job).estimates, clean, check_exact=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_job_file_from_windows(tmp_path, schools, clean, encoding):
    job = JOB.replace('"{', '".\\{').replace('"weight"', "“weight”")
    estimates = run(tmp_path, schools, "clean.csv", text, job, encoding=encoding, newline="\r\n")
    pd.testing.assert_frame_equal(estimates, clean, check_exact=True)


def test_a_setting_beside_data_settles_an_encoding(tmp_path, schools, clean):
    save = partial(text, encoding="mac_roman")
    with pytest.raises(fs.DataError, match=r"'county' in line \d+ is not UTF-8.*`encoding`"):
        run(tmp_path, schools, "mac.csv", save, encoding="utf-8")
    job = JOB.replace('}"\n', '}"\nencoding = "mac_roman"\n')
    estimates = run(tmp_path, schools, "mac.csv", save, job, encoding="utf-8")
    pd.testing.assert_frame_equal(estimates, clean, check_exact=True)
