"""Text as people save it gives the clean file's numbers, or an error that names the cause."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mpicov.errors import InputError
from mpicov.formats.catalogues.reading import CatalogueLayout, read_catalogue
from mpicov.formats.text import table as text_table
from mpicov.formats.text.decoding import read_text
from mpicov.formats.text.table import TextTable
from tests.formats_samples import read_correlation

POINTS = np.array([[1234.5, -20.25, 3, 0.5], [-4.125, 5e-3, 600.75, 1], [7.5, 8.5, -9.5, 1.25]])
GRID = [[2.5, 7.5, 12.5], [0.25, 0.75], [9.5, 8.25], [1.5, -0.125], [0.5, 2e-3]]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp437"]
TITLES = [
    "",
    "# Générée à 12:30",
    "BOSS CMASS-North random catalogue",
    "Run 12",
    "% 1 2 3 4",
    "sep=;",
]
SPELLINGS = {
    "plain": repr,
    "exponent": "{:.6E}".format,
    "fortran": lambda value: f"{value:.6E}".replace("E", "D"),
    "signed": "{:+}".format,
    "quoted": '"{}"'.format,
}


@st.composite
def savers(draw):
    """A function that saves rows, under an optional header, in one of many ordinary ways."""
    separator = draw(st.sampled_from([" ", "   ", "\t", ",", ", ", ";", "; ", "|"]))
    mark = "," if "," not in separator and draw(st.booleans()) else "."
    spell = SPELLINGS[draw(st.sampled_from(list(SPELLINGS)))]
    newline = draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"]))
    ending = draw(st.sampled_from(["", " ", separator, "  # a remark"]))
    title, encoding = draw(st.sampled_from(TITLES)), draw(st.sampled_from(ENCODINGS))
    case = draw(st.sampled_from([str.lower, str.upper, str.title]))
    comment, pack = draw(st.sampled_from(["", "#", "# "])), draw(st.booleans())

    def save(path, rows, names=()):
        cells = [[spell(float(value)).replace(".", mark) for value in row] for row in rows]
        header = [comment + case(separator.join(names))] if names else []
        lines = [title, *header, *(separator.join(row) + ending for row in cells)]
        content = newline.join(lines).encode(encoding)
        path.write_bytes(gzip.compress(content) if pack else content)
        return path

    return save


def points(path, **layout):
    catalogue = read_catalogue([path], CatalogueLayout(**layout), role="randoms")
    return np.column_stack([catalogue.positions, catalogue.weights])


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "table.txt").write_text(text)
        return tmp_path / "table.txt"

    return write


@settings(max_examples=150)
@given(save=savers())
def test_every_saved_form_gives_the_same_numbers(tmp_path_factory, save):
    path = tmp_path_factory.getbasetemp() / "saved"
    assert_array_equal(points(save(path, POINTS)), POINTS)
    assert_array_equal(points(save(path, POINTS[:, ::-1], ["weight", "z", "y", "x"])), POINTS)
    assert_array_equal(read_correlation(save(path, GRID)).xi, GRID[2:])
    poles = np.column_stack([GRID[0], GRID[2:]])
    assert_array_equal(
        read_correlation(save(path, poles, ["s", "xi0", "err"])).xi[:, 0], poles[:, 1]
    )


@pytest.mark.parametrize("encoding", ENCODINGS[:-1])
def test_a_job_file_is_decoded_whatever_saved_it(tmp_path, encoding):
    (tmp_path / "job.toml").write_bytes('# données\r\noutput = "é.h5"\r\n'.encode(encoding))
    assert read_text(tmp_path / "job.toml") == '# données\noutput = "é.h5"\n'


@pytest.mark.parametrize(
    "text",
    [
        "name\tx\ty\tz\tw\nNGC 1\t1.5\t2\t3\t4\nNGC 2\t5\t6\t7\t8\n",
        "x\ty\tnote\tz\tw\n1.5\t2\t\t3\t4\n5\t6\tseen\t7\t8\n",
        'x,y,z,w,note\n1.5,2,3,4,\n5,6,7,8,"faint, red"\n',
        ",x,y,z,w\n0,1.5,2,3,4\n1,5,6,7,8\n",
        "0,1,2,3\n1.5,2,3,4\n5.0,6,7,8\n",
        '"1,5","2","3","4"\n"5","6","7","8"\n',
        "x,y,z,w\nMpc/h,Mpc/h,Mpc/h,-\n1.5,2,3,4\n,,,\n5,6,7,8\n\x1a",
        "# columns: w x [Mpc/h] y (Mpc/h) z(Mpc/h)\n4 1.5 2 3\n8 5 6 7\n",
        "x,y,z,w,note\n1.5,2,3,4,\n5,6,7,8,\n",
        "x\ty\tz\tw\tnote\n1.5\t2\t3\t4\t\n5\t6\t7\t8\t\n",
        "x_pos,y_pos,z_pos,w\n-,-,-,-\n1.5,2,3,4\n5,6,7,8\n",
        "# x y z Mpc/h\n1.5 2 3 4\n5 6 7 8\n",
        "1.5\xa02 3 4\n\ufeff5 6 7 8\n",
    ],
)
def test_unusual_tables(written, text):
    assert_array_equal(points(written(text)), [[1.5, 2, 3, 4], [5, 6, 7, 8]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("x y z\n", "no rows of numbers"),
        ("1 2 3 4\n\n5 6 7\n", "line 3 has 3 values, but line 1 has 4"),
        ("x y z id\n1 2 3 a\n1 2 3 b c\n", "line 3 has 5 values"),
        ("x,y,z\n1,2,3\n4,,6\n", "line 3: a cell is empty"),
        ("x,y,z\n#N/A,2,3\n4,5,6\n", "line 2: '#N/A' is not a number"),
        ("1 2 3 4\n#DIV/0! 6 7 8\n", "line 2: '#DIV/0!' is not a number"),
        ("n/a n/a 3\n4 5 6\n", "line 1: 'n/a' is not a number"),
        ("1 2 3\n1_0 5 6\n", "line 2: '1_0' is not a number"),
        ("1,234;5,678;9,012\n", "may be a decimal mark or a thousands separator"),
        ("1,234.5\t2.5\t3.5\n", "line 1: '1,234.5' seems to have a thousands separator"),
        ("1 234.5\t2.5\t3.5\n", "thousands separator"),
        ("1,5;2,5;3,5\n1,5;2.5;3,5\n", "line 2: '2.5' has another decimal mark"),
        ("1,5,2,5,3,5\n", "more than x y z [w [region]]"),
        ("x y z w\n1 2 3\n", "the header has 4 names"),
        ("x_pos,y_pos,z_pos,w\n1,2,3,\n", "line 2: a cell is empty"),
        ("id,x,y,z\n1,1,2,3\n2,4,5,6\nTotal,5,7,9\n,,,\n", "line 4 is a row of totals (Total)"),
        ("a b c\n1 2 3\n", "set `columns`"),
        ("# made from RA and DEC\n1 2 3\n", "set `coordinates`"),
        ("# note\n1 2 3 1\n\n# more\n1 2 3 -1\n", "line 5: the weight is -1"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(written, text, message):
    with pytest.raises(InputError, match=f"table.txt: .*{re.escape(message)}"):
        points(written(text))


def test_an_open_quote_swallows_no_rows(written):
    text = 'x,y,z,note\n1,2,3,"a\n4,5,6,b\n7,8,9,c"\n'
    assert_array_equal(points(written(text))[:, 0], [1, 4, 7])


def test_blocks_join_up_and_keep_their_line_numbers(written, monkeypatch):
    monkeypatch.setattr(text_table, "BLOCK_CHARACTERS", 50)
    lines = [f"{n}.5 2 3" for n in range(300)]
    lines[250] = "−250.5 2 3"
    expected = (np.arange(300) + 0.5) * np.where(np.arange(300) == 250, -1, 1)
    assert_array_equal(points(written("\n".join(lines)))[:, 0], expected)
    with pytest.raises(InputError, match="line 301: 'x' is not"):
        points(written("\n".join([*lines, "1 x 3"])))


@pytest.mark.parametrize("line", ["1.5 2 3", "1.5,2,3,", "1,5;2;3", "1.5D0\t2\t3", '"1.5","2","3"'])
def test_clean_text_never_takes_the_slow_path(written, monkeypatch, line):
    monkeypatch.delattr(TextTable, "_parse_carefully")
    assert_array_equal(TextTable.open(written(f"{line}\n" * 9)).array(), [[1.5, 2, 3]] * 9)


@pytest.mark.parametrize(
    ("limit", "message"),
    [("MAX_TABLE_VALUES", "more than 20 numbers"), ("MAX_LINE_CHARACTERS", "longer than 20")],
)
def test_a_table_past_a_limit_is_refused(written, monkeypatch, limit, message):
    monkeypatch.setattr(text_table, limit, 20)
    with pytest.raises(InputError, match=message):
        TextTable.open(written("1.5 " * 30)).array()
