import pytest

import fastsae as fs
from fastsae.data.files.text import read_text

TEXT = "# Enquête « emploi »\nname = 'Montréal, Île-d’Orléans'\n"


def saved(tmp_path, raw):
    (tmp_path / "job.toml").write_bytes(raw)
    return read_text(tmp_path / "job.toml", "the job")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_any_encoding_and_line_ending(tmp_path, encoding, ending):
    assert saved(tmp_path, TEXT.replace("\n", ending).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Montréal", "mac_roman"),
        ("Montréal", "cp850"),
        ("Москва", "cp1251"),
        ("Wrocław", "cp1250"),
        ("東京都", "cp932"),
    ],
)
def test_another_code_page_is_refused(tmp_path, word, encoding):
    with pytest.raises(fs.DataError, match=r"line 2 is not UTF-8.*Save the file as UTF-8"):
        saved(tmp_path, f"a\n{word}\n".encode(encoding))


def test_letters_of_no_western_language_get_a_warning(tmp_path):
    with pytest.warns(fs.DataWarning, match="read as Windows-1252"):
        saved(tmp_path, "Plzeň\nPřerov\nÚstí".encode("cp1250"))


def test_what_is_not_a_text_file(tmp_path):
    with pytest.raises(fs.DataError, match="not a text file"):
        saved(tmp_path, b"PK\3\4\0\0\0\0more")
    with pytest.raises(fs.DataError, match="no such file"):
        read_text(tmp_path / "other.toml", "the job")
