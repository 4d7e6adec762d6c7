"""Case files as editors save them, and what is said about those that cannot be read."""

import pytest

from graphene_pmf import InputError, load_case
from graphene_pmf._readers.text import read_text

CASE = """# Gräben, 3 Å deep
[domain]
shape = "rectangle"
size = ["1.5 µm", "800 nm"]
[load]
pressure = "2 bar"
"""
ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"]
ENCODINGS += [f"utf-{bits}-{order}" for bits in (16, 32) for order in ("le", "be")]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_same_case(tmp_path, encoding, newline):
    path = tmp_path / "case.toml"
    path.write_bytes(CASE.replace("\n", newline).encode(encoding))
    assert read_text(path, 1000) == CASE
    case = load_case(path)
    assert (case.domain.size, case.load.pressure) == ((1500, 800), 2e5)


def test_pasted_spaces_and_paths_beside_the_case(tmp_path):
    (tmp_path / "a\xa0b.csv").write_text("m,n,cos_nm,sin_nm\n")
    (tmp_path / "case.toml").write_bytes('[substrate]\nfile\xa0=\xa0"a\xa0b.csv"\n'.encode())
    assert load_case(str(tmp_path / "case.toml")).substrate.file == tmp_path / "a\xa0b.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[load]\npressure = “2 bar”\n", "line 2.*typographic quotes"),
        ("[load]\npressure = 2 bar\n", 'line 2.*in quotes: "2 bar"'),
        ("[domain]\nshape = disc", 'in quotes: "disc"'),
        ("[domain]\nsize = [3 nm, 2 nm]\n", "each value and its unit in quotes"),
        ("[sheet]\npoisson_ratio = 0,2\n", "decimal point"),
        ("[domain]\nrefine = False\n", "lower case"),
        ('[target]\nfile = "C:\\Users\\a.csv"\n', "forward slashes"),
        ("[load]\n[load]\n", "given twice"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a." * 5000 + "a = 1", "nested too deeply"),
        ("a = " + "9" * 5000, "too many digits"),
        ("format_version = 99\n[future]\n", "newer than.*upgrade"),
        ('[load]\npresure = "1 bar"\n', "did you mean 'pressure'"),
        ("", "empty"),
        ("PK\x03\x04\x14\0\0\0\x08", "workbook"),
        ("#" * 5_000_000, "over the limit of 4 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, message):
    path = tmp_path / "case.toml"
    path.write_bytes(text.encode())
    with pytest.raises(InputError, match=rf"case\.toml: .*{message}"):
        load_case(path)


def test_a_missing_file_and_a_directory(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load_case(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="not a file"):
        load_case(tmp_path)
