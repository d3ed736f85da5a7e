"""XML elements that know their line, read within limits, and written as JMT's reader needs them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree
from xml.sax import ContentHandler, SAXParseException

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from queuecraft.network import limits

_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*>")
NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_LARGEST = 1e100
_IDLE = {"", "null", "false", "0", "0.0", "-1", "-1.0"}
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Damage(Exception):
    """The file is not what JMT writes."""

    def __init__(self, line: int, fault: str) -> None:
        super().__init__(f"line {line}: {fault}.")


@dataclass(eq=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list[Element] = field(default_factory=list)
    text: str = ""

    def damage(self, fault: str) -> Damage:
        return Damage(self.line, fault)

    def __getitem__(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise self.damage(f'<{self.tag}> lacks the attribute "{attribute}"')
        return self.attributes[attribute]

    def get(self, attribute: str, default: str = "") -> str:
        return self.attributes.get(attribute, default)

    def all(self, *tags: str) -> list[Element]:
        """The elements at the end of this path of tags."""
        found = [self]
        for tag in tags:
            found = [child for parent in found for child in parent.children if child.tag == tag]
        return found

    def one(self, tag: str) -> Element:
        found = self.all(tag)
        if len(found) != 1:
            raise self.damage(f"<{self.tag}> must hold one <{tag}>, not {len(found)}")
        return found[0]

    def descendants(self) -> Iterator[Element]:
        for child in self.children:
            yield child
            yield from child.descendants()

    def number(self, what: str, text: str, least: float = -math.inf) -> float:
        """`text`, which stands in this element, as a finite number."""
        if not NUMBER.fullmatch(text.strip()):
            raise self.damage(f'{what} must be a number such as 0.25, not "{text.strip()[:40]}"')
        if (value := float(text)) and not 1 / _LARGEST < abs(value) < _LARGEST:
            raise self.damage(f"{what} is out of range: {text.strip()[:40]}")
        if value < least:
            raise self.damage(f"{what} must be at least {least:g}, not {value:g}")
        return value

    def whole(self, what: str, text: str, least: float = -math.inf) -> int:
        value = self.number(what, text, least)
        if not value.is_integer() or abs(value) > 2**53:
            raise self.damage(f"{what} must be a whole number, not {value:g}")
        return int(value)

    @property
    def kind(self) -> str:
        """The Java class without its package, which differs between releases."""
        return self.get("classPath").rpartition(".")[2]

    @property
    def parts(self) -> list[Element]:
        return [child for child in self.children if child.tag in ("parameter", "subParameter")]

    def part(self, name: str) -> Element:
        found = [part for part in self.parts if part.get("name") == name]
        if len(found) != 1:
            owner = self.get("className") or self.kind or self.tag
            raise self.damage(f'{owner} must have one parameter "{name}", not {len(found)}')
        return found[0]

    @property
    def value(self) -> str:
        return self.one("value").text

    @property
    def is_null(self) -> bool:
        return [value.text.strip() for value in self.all("value")] == ["null"]

    def as_number(self, least: float = -math.inf) -> float:
        return self.one("value").number(self.get("name", "a value"), self.value, least)

    def as_whole(self, least: float = -math.inf) -> int:
        return self.one("value").whole(self.get("name", "a value"), self.value, least)

    def as_flag(self) -> bool:
        if (word := self.value.strip().lower()) not in ("true", "false"):
            raise self.damage(f'{self.get("name")} must be true or false, not "{word[:40]}"')
        return word == "true"

    def by_class(self) -> dict[str, Element]:
        """The entries of an array in which each follows the name of its class."""
        entries: dict[str, Element] = {}
        for name, entry in zip(self.children[::2], [*self.children[1::2], self], strict=False):
            if name.tag != "refClass" or entry.tag != "subParameter" or entry is self:
                raise name.damage("a <refClass> and then a <subParameter> are expected here")
            if entries.setdefault(name.text, entry) is not entry:
                raise name.damage(f'the class "{name.text}" is listed twice')
        return entries

    @property
    def is_idle(self) -> bool:
        """Whether it holds nothing but the values with which JMT switches a feature off."""
        if self.tag == "refClass" or self.kind in ("ZeroServiceTimeStrategy", "NoVacationStrategy"):
            return True
        if self.tag in ("parameter", "subParameter"):
            if not self.children:
                return self.get("array") == "true"
        elif not all(map(is_off, self.attributes.values())):
            return False
        return is_off(self.text) and all(child.is_idle for child in self.children)


def is_off(text: str) -> bool:
    return text.strip() in _IDLE


def by_name(elements: list[Element], noun: str, most: int) -> dict[str, Element]:
    if len(elements) > most:
        raise elements[most].damage(f"there are {len(elements):,} of <{noun}>; the limit is {most:,}")
    named: dict[str, Element] = {}
    for element in elements:
        if named.setdefault(element["name"], element) is not element:
            raise element.damage(f'the {noun} name "{element["name"]}" is used twice')
    return named


class _Builder(ContentHandler):
    def __init__(self, parser: Any) -> None:
        super().__init__()
        self._parser, self._count = parser, 0
        self.document = Element("", {}, 1)
        self._open: list[tuple[Element, list[str]]] = [(self.document, [])]

    def startElement(self, name: str, attrs: Any) -> None:
        element = Element(name, dict(attrs), self._parser.getLineNumber())
        self._count += 1
        if len(self._open) > limits.XML_DEPTH:
            raise element.damage(f"elements are nested more than {limits.XML_DEPTH} deep")
        if self._count > limits.XML_ELEMENTS:
            raise element.damage(f"there are more than {limits.XML_ELEMENTS:,} elements")
        self._open[-1][0].children.append(element)
        self._open.append((element, []))

    def characters(self, content: str) -> None:
        self._open[-1][1].append(content)

    def endElement(self, name: str) -> None:
        element, pieces = self._open.pop()
        element.text = "".join(pieces)


def parse(text: str) -> Element:
    """The root. The text is decoded already, so what it declares about its encoding is passed over."""
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    parser: Any = DefusedExpatParser(forbid_dtd=True)
    builder = _Builder(parser)
    parser.setContentHandler(builder)
    try:
        parser.feed(text.encode("utf-8", "replace") or b" ")
        parser.close()
    except SAXParseException as error:
        raise Damage(error.getLineNumber() or 1, f"this is not valid XML ({error.getMessage()})") from error
    except DefusedXmlException as error:
        raise Damage(parser.getLineNumber(), "a JMT file has no DOCTYPE, and none is read") from error
    return builder.document.children[0]


def add(
    parent: ElementTree.Element, tag: str, text: object = None, /, **attributes: object
) -> ElementTree.Element:
    child = ElementTree.SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})
    child.text = None if text is None else str(text)
    return child


def new_root(tag: str, schema: str) -> ElementTree.Element:
    namespace = "http://www.w3.org/2001/XMLSchema-instance"
    return ElementTree.Element(tag, {"xmlns:xsi": namespace, "xsi:noNamespaceSchemaLocation": schema})


def as_text(root: ElementTree.Element, encoding: str) -> str:
    """Indented ASCII: JMT's reader counts text nodes, and decodes with the platform's code page."""
    ElementTree.indent(root)
    body = ElementTree.tostring(root, encoding="us-ascii").decode("ascii")
    return f'<?xml version="1.0" encoding="{encoding}" standalone="no"?>\n{body}\n'
