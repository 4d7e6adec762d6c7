"""Tables as spreadsheets and scripts write them, shown on a substrate's coefficients."""

import numpy as np
import pytest

from graphene_pmf import InputError
from graphene_pmf._readers.coefficients import read_coefficients

HEADER = "m,n,cos_nm,sin_nm\n"


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "substrate.csv"
    path.write_bytes(text.encode(encoding))
    return read_coefficients(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        HEADER + "1,0,0.06,0.02\n2,-1,-1.5,0",
        "m;n;cos_nm;sin_nm\r\n1;0;0,06;0,02\r\n;;;\r\n2;-1;-1,5;0\r\n",
        "Run 3 of 5, etched\n\nM\tN\tCOS_NM\tSIN_NM\n1\t0\t0,06\t0,02\n\n2\t-1\t-1,5\t0\t\n",
        "sin (Å), cos [µm], n, m\n0.2, 6e-5, 0, 1\n0, −1.5E-3, −1, 2\n",
        '"m","n","cos_nm","sin_nm",note\n"1","0","0,06","0,02","a, b"\n2,-1,"-1,5",0,\n',
        "# m,n,cos_nm,sin_nm\n1.0e0 0.0 6e-2 2e-2\n# more\n2.0   -1.0 -1.5 0 # last\n",
        "m n cos (μm) sin (pm)\n1 0 6d-5 20\n2 -1 -0.0015 0\n",
        "m,n,cos,sin\n,,um,nm\n1,0,6e-5,0.02\n2,-1,-0.0015,0\n",
        ",m,n,cos_nm,sin_nm\n0,1,0,0.06,0.02\n,m,n,cos_nm,sin_nm\n1,2,-1,-1.5,0\n",
        "M,N,COS_MM,SIN_M\n1,0,6e-8,2e-11\n2,-1,-1.5e-6,0\n",
    ],
)
def test_every_spelling_gives_the_same_rows(tmp_path, text, encoding):
    modes, amplitudes = read(tmp_path, text, encoding)
    assert modes.tolist() == [[1, 0], [2, -1]]
    assert modes.dtype.kind == "i"
    np.testing.assert_allclose(amplitudes, [[0.06, 0.02], [-1.5, 0]], rtol=1e-12)


def test_a_header_alone_is_a_flat_substrate(tmp_path):
    modes, amplitudes = read(tmp_path, HEADER)
    assert modes.shape == amplitudes.shape == (0, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0,0.1,0\n", "start with m,n,cos_nm,sin_nm"),
        ("m,n,cos,sin\n1,0,1,0\n", "cos has no unit"),
        ("m,n,cos_T,sin_nm\n1,0,1,0\n", "not a unit of length"),
        ("m,n,cos_nm,cos_um,sin_nm\n1,0,1,1,0\n", "several columns may be cos"),
        (HEADER + "1,0,0,06,0,02\n", "line 2: 6 values.*semicolons"),
        (HEADER + "1,0,1,0\n\n1,1,nan,0\n", "line 4: 'nan' is not a finite number"),
        (HEADER + "1,0,1,0\n#DIV/0!,1,1,0\n", "line 3: '#DIV/0!'"),
        (HEADER + "1,O,l,O\n2,0,1,0\n", "line 2: 'O' is not"),
        (HEADER + "1,0,,0\n", "line 2: a value is missing"),
        (HEADER + '1,0,"1,250",0\n', "decimals or thousands"),
        (HEADER + '1,0,"1,250.5",0\n', "without a thousands separator"),
        ("m;n;cos_nm;sin_nm\n1;0;1.250;0,5\n", "one decimal mark"),
        (HEADER + "0.5,0,1,0\n", "whole numbers"),
        (HEADER + "257,0,1,0\n", "from -256 to 256"),
        (HEADER + "1,0,1e300,0\n", "over 1 mm"),
        (HEADER + "1,0,1,0\n" * 20_001, "limit of 20000 rows"),
    ],
    ids=lambda value: value[-24:],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"substrate\.csv.*{message}"):
        read(tmp_path, text)
