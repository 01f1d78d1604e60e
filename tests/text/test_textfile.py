"""Decoding, however a file was saved."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdloc.base.config import read_toml
from pdloc.base.textfile import read_text
from pdloc.errors import InputError, PdlocWarning
from pdloc.model.site import Site

TEXT = "name,t (µs)\nSüd,1.5\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.txt"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_in_any_form(encoding, newline, path):
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


@given(
    st.text(st.characters(categories=["Lu", "Nd"], max_codepoint=0x4FF), min_size=1),
    st.sampled_from(["utf-8", "utf-16", "utf-32"]),
)
def test_any_name_survives(tmp_path_factory, name, encoding):
    path = tmp_path_factory.getbasetemp() / "name.txt"
    path.write_bytes(name.encode(encoding))
    assert read_text(path) == name


def test_a_code_page_is_assumed_aloud(path):
    path.write_bytes(TEXT.encode("cp1252") + b"\x1a")
    with pytest.warns(PdlocWarning, match="line 1.*Windows-1252"):
        assert read_text(path) == TEXT


def test_a_stray_byte_spoils_only_itself(path):
    path.write_bytes(TEXT.encode() + b"\xff")
    with pytest.warns(PdlocWarning, match="line 3"):
        assert read_text(path) == TEXT + "\ufffd"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04....", "save it as CSV"),
        (b"a,b\0\0\0\0\0\xfe1,2,3,4,5", "not text"),
        (TEXT.encode("utf-16")[:-1], "cut off"),
        (b"x" * 101, "over the limit of 100"),
    ],
)
def test_what_is_not_text_is_named(content, cause, path):
    path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(path, 100)


def test_a_folder_or_missing_file_is_named(path):
    with pytest.raises(InputError, match="no such file"):
        read_text(path)
    with pytest.raises(InputError, match="is a folder"):
        read_text(path.parent)


def test_a_site_and_its_survey_from_notepad_and_a_spreadsheet(path):
    path.write_bytes('Antennas = "survey.csv"\r\n'.encode("utf-16"))
    path.with_name("survey.csv").write_bytes(
        "Channel;X (mm);Y (mm)\r\n1;0;0\r\n2;1500,5;0\r\n".encode("utf-8-sig")
    )
    assert Site.load(path).positions_m.tolist() == [[0, 0, 0], [1.5005, 0, 0]]


@pytest.mark.parametrize(
    "line",
    [
        r'antennas = "C:\Users\me\survey.csv"',
        r'antennas = "C:\temp\new.csv"',
        r'antennas = "data\survey.csv"',
        r'antennas = "data\new"',
        r'include = ["\\nas\temp\bay.toml"]',
    ],
)
def test_backslashes_in_a_path_come_with_the_cure(line, path):
    path.write_text(line + "\n")
    with pytest.raises(InputError, match="in single quotes"):
        Site.load(path)


def test_escapes_and_paths_that_are_meant_are_kept(path):
    path.write_text(
        r"""name = "Bay\t7"  # C:\temp""" + "\n" + r"files = ['C:\temp\new.csv', " + r'"C:\\temp"]'
    )
    assert read_toml(path) == {"name": "Bay\t7", "files": [r"C:\temp\new.csv", r"C:\temp"]}
