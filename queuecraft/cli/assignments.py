"""`NAME=VALUE` arguments. A name may itself hold an equals sign."""

from network.errors import InputError
from network.numbers import parse_number


def split_assignment(text: str, example: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    if not name.strip() or not value.strip():
        raise InputError(f'"{text[:200]}" needs a parameter and a value. Write it like {example}')
    return name.strip(), value


def numbers_in(name: str, text: str, separator: str) -> list[float]:
    try:
        return [parse_number(part, ".") for part in text.split(separator)]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
