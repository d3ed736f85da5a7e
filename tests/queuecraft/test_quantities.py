import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuecraft import InputError
from queuecraft.quantities import parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "time_unit", "value"),
    [
        ("20 s", "time", "min", 1 / 3),
        ("3 min", "time", "s", 180),
        ("250ms", "time", "seconds", 0.25),
        ("1,5 Hours", "time", "min", 90),
        ("1 h 30 min", "time", "h", 1.5),
        ("1/4 h", "time", "min", 15),
        ("2e3 µs", "time", "ms", 2),
        ("2e-3", "time", "", 0.002),
        ("5 ticks", "time", "ticks", 5),
        ("100/h", "rate", "min", 100 / 60),
        ("100 per hour", "rate", "h", 100),
        ("100 in 30 min", "rate", "h", 200),
        ("100/30 min", "rate", "s", 1 / 18),
        ("120 1/min", "rate", "s", 2),
        ("1/2/s", "rate", "min", 30),
        ("1/4", "rate", "s", 0.25),
    ],
)
def test_a_quantity_is_converted_to_the_models_unit(text, unit, time_unit, value):
    assert parse_quantity(text, unit, time_unit) == value


@pytest.mark.parametrize(
    ("text", "unit", "time_unit", "words"),
    [
        ("20 s", "time", "", "has no time unit"),
        ("20 s", "time", "ticks", "not a known one"),
        ("3 m", "time", "s", "not a unit of time"),
        ("100/h", "time", "s", "is a rate"),
        ("3 min", "rate", "s", "is a time"),
        ("1 h 30", "time", "s", "not a number with a unit"),
        ("1 h -5 min", "time", "s", "not a number with a unit"),
        ("1,500 ms", "time", "s", "could mean"),
        ("5 per 0 s", "rate", "s", "above 0"),
        ("1e308 d", "time", "ns", "too large"),
        ("fast", "time", "s", "not a number"),
        ("3 s", "", "s", "not a number"),
    ],
)
def test_what_cannot_be_converted_is_refused(text, unit, time_unit, words):
    with pytest.raises(InputError, match=words):
        parse_quantity(text, unit, time_unit)


@given(
    st.lists(st.sampled_from([*"019./,-e% ", "s", "min", " per ", " in ", "²"])),
    st.sampled_from(["time", "rate"]),
)
def test_any_text_gives_a_finite_number_or_a_message(pieces, unit):
    try:
        value = parse_quantity("".join(pieces), unit, "min")
    except InputError:
        return
    assert abs(value) < float("inf")
