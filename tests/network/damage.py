"""Seeded damage to files, for the tests of their readers."""

from pathlib import Path

EVERY_FEATURE_FILE = Path(__file__).parents[1] / "fixtures" / "every-feature-v1.qnet"
_NUMBERS = [0, 1, 2, 3.0, -1, 0.5, 1e-300, 1e-14, 1e14, 1e300, 10**30]
_VALUES = [*_NUMBERS, None, True, "", "1", "Out", "lost", "ps", "ph", "queue", [], [1], [[1]], [1, 2], {}]
_FIELDS = ["mean", "rate", "scv", "servers", "capacity", "class", "speed", "population", "size"]
_BYTES = [b"", b"\0", b"\xff", b"\x81", b"\xef\xbb\xbf", b"\r", b"\n", b"9", b"e99", b"\\ud800", b"nan"]
_BYTES += [bytes([mark]) for mark in b'"\\,;.:-[{<&0 ']


def slots(value):
    """(container, key) of everything in a JSON document."""
    for key in range(len(value)) if isinstance(value, list) else value if isinstance(value, dict) else ():
        yield value, key
        yield from slots(value[key])


def damaged_document(document, chance):
    """With one value changed, removed or added."""
    container, key = chance.choice(list(slots(document)))
    match chance.choice(["change", "change", "remove", "add"]):
        case "remove":
            del container[key]
        case "add" if isinstance(container, dict):
            container[chance.choice(_FIELDS)] = chance.choice(_VALUES)
        case _:
            container[key] = chance.choice(_NUMBERS if isinstance(container[key], int | float) else _VALUES)
    return document


def damaged_bytes(data, chance):
    """With a few bytes changed, added or removed, a stretch doubled, or the end cut off."""
    at = chance.randrange(len(data))
    match chance.choice(["splice", "splice", "digit", "digit", "byte", "double", "cut"]):
        case "splice":
            return data[:at] + chance.choice(_BYTES) + data[at + chance.randrange(3) :]
        case "digit":
            at = chance.choice([k for k, byte in enumerate(data) if byte in b"0123456789"] or [at])
            return data[:at] + chance.choice([b"0", b"1", b"7", b"999", b"-1"]) + data[at + 1 :]
        case "byte":
            return data[:at] + chance.randbytes(1) + data[at + 1 :]
        case "double":
            return data[:at] + data[max(0, at - chance.randrange(80)) :]
    return data[:at]
