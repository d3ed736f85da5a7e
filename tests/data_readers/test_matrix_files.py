import pytest

from queuecraft.data_readers.matrix import read_matrix
from queuecraft.network.errors import FileError
from queuecraft.network.numbers import parse_number

VALUES = [[0.25, 0.75], [1, 0]]


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        (path := tmp_path / "chain.csv").write_bytes(text.encode(encoding))
        return read_matrix(path)

    return write_and_read


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0.25,0.75\n1,0", "12"),
        ("0,25;0,75\r\n1;0\r\n", "12"),
        ("0,25\t0,75\n1\t0", "12"),
        ('"0,25","0,75"\n1,0', "12"),
        ("  0.25   0.75\n  1      0  \n", "12"),
        ("1/4, 75%\n1,", "12"),
        ("sep=|\n0.25|0.75\n1|0", "12"),
        ("# Weather, 2026\nA title; with, some, marks\n\n0.25,0.75,,\n,,,\n1,0,,\n\n", "12"),
        ("a,b\n0.25,0.75\n1,0", "ab"),
        ("a,0.25,0.75\nb,1,0", "ab"),
        (",a,b\na,0.25,0.75\nb,1,0", "ab"),
        ("b,a,State\n0.75,0.25,a\n0,1,b", "ab"),
        ("From,A,B\na,0.25,0.75\nb,1,0", "ab"),
        ("State 1, 0.25, 0.75\nState 2, 1, 0", ["State 1", "State 2"]),
        ("0,25 0,75\n1 0", "12"),
        ("a b\na 0.25 0.75\nb 1 0", "ab"),
        ("Year;2026\n\n;from;b;a\n;a;0,75;0,25\n;b;0;1", "ab"),
        (",0,1\n0,0.25,0.75\n1,1,0", "01"),
        ("0,1\n0.25,0.75\n1,0", "01"),
        ("State,7,x\n7,0.25,0.75\nx,1,0", "7x"),
    ],
)
def test_reads_a_matrix_as_people_save_it(read, text, names):
    matrix = read(text)
    assert (matrix.values.tolist(), matrix.names, matrix.notes) == (VALUES, list(names), [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_names_survive_the_encoding(read, encoding):
    assert read("Prüfung;=1+1\n0,25;0,75\n1;0", encoding).names == ["Prüfung", "=1+1"]


def test_a_symmetric_matrix_is_not_taken_for_names(read):
    assert read("-3,1,2\n1,-2,1\n2,1,-3").values.shape == (3, 3)
    assert read(",0.25,0.75\n0.25,,0.75\n0.75,0.25,").values.shape == (3, 3)


def test_one_plain_decimal_settles_the_others(read):
    assert read("-1,250;1,250\n0,5;-0,5").values[0, 1] == 1.25
    assert read("-1.250;1.250\n0,5;-0,5").values[0, 1] == 1250


def test_text_that_is_left_out_is_reported(read):
    assert "column 4" in read(",a,b,Remark\na,0.25,0.75,rare\nb,1,0").notes[0]
    assert "line 3" in read("0.25,0.75\n1,0\nSource: the weather office").notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no matrix"),
        ("PK\x03\x04", "not a text file"),
        ("0.25,O.75\n1,0", 'line 1, column 2: "O.75" is not a number'),
        ("1,0,0\n\n0,1,0\n0,nan,1", 'line 4, column 2: "nan"'),
        ("0.25,0.75,0\n1,0,0", "must be square"),
        (",a,b,c\na,0.25,0.5,0.25\nb,1,0,0", "line 2, column 4: no row has"),
        ("1,0\n0,1\n1,0\n0,1", "must be square"),
        ("-1,250;1,250\n2;-2", "could mean -1250 or -1.25"),
        (",a,b\na,0.25,0.75\nc,1,0", 'line 3: no column has this row\'s name, "c"'),
    ],
)
def test_names_the_place_of_a_fault(read, text, message):
    with pytest.raises(FileError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("row", "meant"),
    [
        ("0.333;0.333;0.333", [1 / 3] * 3),
        ("33%;33%;33%", [1 / 3] * 3),
        ("0.667;0.167;0.167", [667 / 1001, 167 / 1001, 167 / 1001]),
        ("3.33e-1;3.33e-1;3.33e-1", [1 / 3] * 3),
        ("-0.667;0.333;0.333", [-0.666, 0.333, 0.333]),
        ("0.330;0.330;0.330", None),
        ("0.5;0.25;0.245", None),
        ("0.5;0.4;0", None),
        ("0.5;0.49;0", None),
        ("1/3;1/3;0.332", None),
        ("-100;50;49", None),
    ],
)
def test_a_row_is_mended_only_if_its_digits_explain_the_miss(read, row, meant):
    others = "\n1;-1;0\n0.5;0;-0.5" if row.startswith("-") else "\n0.5;0.5;0\n1;0;0"
    matrix = read(row + others)
    assert matrix.values[0] == pytest.approx(meant or [parse_number(cell) for cell in row.split(";")])
    assert any("in row 1, the sum" in note for note in matrix.notes) == bool(meant)
