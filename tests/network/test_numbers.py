import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuecraft.network.errors import InputError
from queuecraft.network.numbers import parse_number

SPELLINGS = {
    "1/3": 1 / 3, " 1 / 8 ": 0.125, "2e-4": 2e-4, "2,5E+3": 2500, "0,5": 0.5, "0,125": 0.125, ",5": 0.5,
    "1,2345": 1.2345, "1234,567": 1234.567, "1.234": 1.234, "7%": 0.07, "12,5 %": 0.125, "−3": -3, "5.": 5,
    "1,234.5": 1234.5, "1.234,5": 1234.5, "1,234,567": 1234567, "1\u202f234,5": 1234.5, "1'000": 1000,
    "½": 0.5, "１２": 12, "1,5/3": 0.5,
}  # fmt: skip


@pytest.mark.parametrize(("text", "value"), SPELLINGS.items())
def test_reads_what_people_type(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    "text",
    [
        "",
        ".",
        "nan",
        "inf",
        "1e999",
        "1/0",
        "1/2/3",
        "1_0",
        "1 2",
        "1,2,3",
        "10²",
        "1½",
        "1 1/2",
        "--1",
        "5%%",
    ],
)
def test_refuses_what_is_no_number(text):
    with pytest.raises(InputError, match="number"):
        parse_number(text)


def test_a_comma_before_three_digits_needs_a_known_decimal_mark():
    with pytest.raises(InputError, match=r"1\.234 or 1234"):
        parse_number("1,234")
    assert (parse_number("1,234", ","), parse_number("1,234", ".")) == (1.234, 1234)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_survives_being_written(value):
    assert parse_number(repr(value)) == value
    assert parse_number(repr(value).replace(".", ","), ",") == value
