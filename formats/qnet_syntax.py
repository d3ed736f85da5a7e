"""Says why a file that was edited by hand is not JSON. The parser itself only says what it expected."""

import json
import re

_SLIPS = (
    (r"//|/\*|#", "JSON has no comments. Remove this one"),
    (r"```", "remove the lines with ``` that frame the model"),
    (r"['“”„‘’«]", 'text needs straight double quotes, like "this"'),
    (r"(?:True|False|None|TRUE|FALSE|NULL)\b", "write true, false and null in small letters"),
    (r"[^\S \t\n\r]|[\u200b\ufeff]", "this is a special space, which may be invisible. Type a plain one"),
    (r"-?\.[0-9]|\+[0-9]", "a number starts with a digit or a minus sign, like 0.5"),
    (r"−", "this minus sign is not the plain - that JSON needs"),
)
"""By how the text goes on from the place of the error."""


def syntax_fault(error: json.JSONDecodeError) -> str:
    """A sentence with the line, the column and the likely cause."""
    text = error.doc
    position, cause = _cause(text, error.pos, error.msg)
    line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
    return f"line {line}, column {column} is not valid JSON: {cause}."


def _cause(text: str, position: int, message: str) -> tuple[int, str]:
    before, after = text[:position].rstrip(" \t\n\r"), text[position : position + 200]
    # Newer Pythons point at the comma, and older ones at the bracket after it.
    if closing := re.match(r"(,\s*)?([\]}])", after):
        if closing[1] or before.endswith(","):
            comma = position if closing[1] else len(before) - 1
            return comma, f"there is a comma before the closing {closing[2]}. Remove the comma"
        if "delimiter" in message and before[-1:] != '"':
            return position, f"this {closing[2]} does not match the bracket that is open"
    if not after:
        return len(before), "the file ends before its brackets are closed, so it may have been cut short"
    if message.startswith(("Unterminated string", "Invalid control")):
        return position, "a text lacks its closing quote, or holds a tab or a line break"
    if "escape" in message:
        return position, "a backslash in a text must be doubled"
    for pattern, cause in _SLIPS:
        if re.match(pattern, after):
            return position, cause
    if message.startswith("Extra data"):
        return position, "something follows the } that ends the model"
    if re.search(r"[0-9],\Z", text[max(0, position - 2) : position]) and after[0].isdigit():
        return position - 1, "a number needs a decimal point and no commas, like 1234.5"
    if before[-1:].isdigit() and re.match(r"[%/]|[^\W\d]", after):
        return position, "a number stands alone, without a unit, a percent sign or a fraction"
    if message.startswith("Expecting ','") and after[0] in '"{[':
        return len(before), "a comma is missing here"
    if not message.endswith("delimiter") and after[0].isalpha():
        return position, "names and text need double quotes"
    return position, message
