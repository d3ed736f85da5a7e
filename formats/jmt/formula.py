"""The formulas in n that give a load-dependent mean time. They are parsed here, and never run as code."""

import math
import operator
import re
from collections.abc import Callable

Formula = Callable[[float], float]

_LONGEST, _MOST_BRACKETS = 200, 30
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[A-Za-z]\w*|\S")
_CONSTANTS = {"e": math.e, "pi": math.pi}
_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "%": math.fmod,
    "^": math.pow,
}  # fmt: skip
_FUNCTIONS: dict[str, Formula] = {
    "abs": abs, "ceil": math.ceil, "floor": math.floor, "sqrt": math.sqrt, "exp": math.exp, "ln": math.log,
    "log": math.log10, "sin": math.sin, "cos": math.cos, "tan": math.tan, "asin": math.asin,
    "acos": math.acos, "atan": math.atan, "sinh": math.sinh, "cosh": math.cosh, "tanh": math.tanh,
}  # fmt: skip


def parse_formula(text: str) -> Formula:
    """Raises ValueError, with a phrase that says why."""
    if len(text) > _LONGEST or text.count("(") > _MOST_BRACKETS:
        raise ValueError(f"it has more than {_LONGEST} characters or {_MOST_BRACKETS} pairs of brackets")
    parser = _Parser(text)
    formula = parser.sum()
    parser.expect("")
    return formula


class _Parser:
    def __init__(self, text: str) -> None:
        self._ahead = ["", *reversed(_TOKEN.findall(text.lower()))]

    def expect(self, token: str) -> None:
        if self._ahead[-1] != token:
            raise self._surprise()
        self._ahead.pop()

    def sum(self) -> Formula:
        formula = self._product()
        while self._ahead[-1] in ("+", "-"):
            formula = _combined(formula, self._ahead.pop(), self._product())
        return formula

    def _product(self) -> Formula:
        formula = self._power()
        while self._ahead[-1] in ("*", "/", "%"):
            formula = _combined(formula, self._ahead.pop(), self._power())
        return formula

    def _power(self) -> Formula:
        if self._ahead[-1] in ("+", "-"):
            return _combined(lambda n: 0.0, self._ahead.pop(), self._power())
        base = self._atom()
        return _combined(base, self._ahead.pop(), self._power()) if self._ahead[-1] == "^" else base

    def _atom(self) -> Formula:
        token = self._ahead[-1]
        if token == "(":
            self.expect("(")
            inner = self.sum()
            self.expect(")")
            return inner
        if not (token in ("n", *_CONSTANTS, *_FUNCTIONS) or re.match(r"\.?[0-9]", token)):
            raise self._surprise()
        self._ahead.pop()
        if token == "n":
            return float
        if token in _FUNCTIONS:
            argument = self._atom()
            return lambda n: float(_FUNCTIONS[token](argument(n)))
        constant = _CONSTANTS.get(token) or float(token)
        return lambda n: constant

    def _surprise(self) -> ValueError:
        return ValueError(f'"{self._ahead[-1]}" is not understood' if self._ahead[-1] else "it ends too soon")


def _combined(left: Formula, sign: str, right: Formula) -> Formula:
    return lambda n: _OPERATORS[sign](left(n), right(n))
