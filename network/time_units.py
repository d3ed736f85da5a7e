"""The units of time that are known by name."""

import unicodedata

SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_UNIT_WORDS = {
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "µs": "μs us usec micros microsecond microseconds",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden",
    "min": "min mins minute minutes minuten",
    "h": "h hr hrs hour hours std stunden",
    "d": "d day days tage",
}
_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}


def unit_named(word: str) -> str | None:
    """The key in `SECONDS` for a unit of time, however it is spelled."""
    return _UNITS.get(unicodedata.normalize("NFKC", word).strip(" .").lower())
