"""A report as a PDF file on A4 pages, with its fonts embedded."""

import html
import io
import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from reportlab import platypus
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle

from queuecraft.exports.table import Table, shown
from queuecraft.exports.text_formats import printable
from queuecraft.network.diagram.symbols import Outline, Plate, Words
from queuecraft.reports import fonts
from queuecraft.reports.contents import Block, Plot, Report, picture
from queuecraft.reports.diagram import BASELINE, COLOURS, Diagram

_MARGIN = 48
_WIDTH, _HEIGHT = A4[0] - 2 * _MARGIN, A4[1] - 2 * _MARGIN
_CELL_SIZE, _CELL_PADDING, _ROW_HEIGHT = 8, 5, 13
_NATURAL_SCALE, _SMALLEST_SCALE = 0.75, 0.4
_LONGEST_PAGE = 14_400
"""In points: the most that PDF readers must be able to show."""
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"fontSize": 18, "spaceAfter": 4},
    "section": {"fontSize": 13, "spaceBefore": 16, "spaceAfter": 6},
    "table": {"fontSize": 9.5, "spaceBefore": 9},
    "text": {"fontSize": 9, "spaceAfter": 4},
    "warning": {"fontSize": 9, "spaceAfter": 4, "textColor": COLOURS["warning"]},
    "remark": {"fontSize": 7.5, "spaceAfter": 2, "textColor": COLOURS["muted"]},
    "cell": {"fontSize": _CELL_SIZE},
    "number": {"fontSize": _CELL_SIZE, "alignment": 2},
}


def as_pdf(report: Report) -> bytes:
    """What it cannot show of the user's text is said on its first page, and raised as a UserWarning."""
    text, data = report.text, io.BytesIO()
    story = [_paragraph(report.title, "title", bold=True), _paragraph(report.byline, "remark")]
    for note in fonts.shortcomings(text):
        warnings.warn(note, stacklevel=2)
        story.append(_paragraph(note, "warning"))
    pages, large, families = [_page("usual", *A4)], [], fonts.families_for(text)
    for section in report.sections:
        room = 230 if isinstance(section.blocks[0], Plot | Table) else 110
        story += [platypus.CondPageBreak(room), _Heading(section.heading)]
        for block in section.blocks:
            story += _flowables(block, families)
            if isinstance(block, Diagram) and _scale(block, _WIDTH, 0.7 * _HEIGHT) < _SMALLEST_SCALE:
                story.append(_paragraph("The last page has the diagram at full size.", "text"))
                large.append(block)
    for diagram in large:
        whole = _Drawn(diagram, _scale(diagram, *[_LONGEST_PAGE - 3 * _MARGIN] * 2))
        pages.append(_page("large", whole.width + 2 * _MARGIN + 1, whole.height + 2 * _MARGIN + 1))
        story += [platypus.NextPageTemplate("large"), platypus.PageBreak(), whole]
    document = platypus.BaseDocTemplate(
        data,
        pageTemplates=pages,
        title=printable(report.title),
        author="",
        subject="",
        creator="Queuecraft",
        initialFontName=fonts.font_name(),
    )
    document.build(story)
    return data.getvalue()


def _page(name: str, width: float, height: float) -> Any:
    def number(canvas: Any, document: Any) -> None:
        canvas.setFont(fonts.font_name(), 8)
        canvas.drawCentredString(width / 2, _MARGIN / 2, str(document.page))

    frame = platypus.Frame(_MARGIN, _MARGIN, width - 2 * _MARGIN, height - 2 * _MARGIN, 0, 0, 0, 0)
    return platypus.PageTemplate(name, [frame], onPage=number, pagesize=(width, height))


@cache
def _style(name: str) -> Any:
    look = {"textColor": COLOURS["text"], "leading": 1.3 * _STYLES[name]["fontSize"]} | _STYLES[name]
    return ParagraphStyle(name, fontName=fonts.font_name(), **look)


def _markup(text: str, bold: bool) -> str:
    pieces = fonts.runs(printable(text), bold)
    return "".join(f'<font name="{font}">{html.escape(piece)}</font>' for font, piece in pieces)


def _paragraph(text: str, style: str, bold: bool = False) -> Any:
    return platypus.Paragraph(_markup(text, bold), _style(style))


class _Heading(platypus.Paragraph):
    """It is in the reader's outline too."""

    def __init__(self, heading: str) -> None:
        super().__init__(_markup(heading, bold=True), _style("section"))
        self._heading = printable(heading)

    def draw(self) -> None:
        self.canv.bookmarkHorizontal(self._heading, 0, self.height)
        self.canv.addOutlineEntry(self._heading, self._heading)
        super().draw()


def _flowables(block: Block, families: Sequence[str]) -> Iterator[Any]:
    if isinstance(block, Table):
        # A short table stays on one page, and no title stands alone at the foot of one.
        yield platypus.CondPageBreak(
            50 + _ROW_HEIGHT * (len(block.rows) + len(block.notes) if len(block.rows) < 12 else 4)
        )
        yield _paragraph(block.title, "table", bold=True)
        yield _table(block)
        yield from (_paragraph(note, "remark") for note in block.notes)
    elif isinstance(block, Diagram):
        yield _Drawn(block, _scale(block, _WIDTH, 0.7 * _HEIGHT))
        yield platypus.Spacer(0, 6)
    elif isinstance(block, Plot):
        drawn = picture(block, "png", families)
        if isinstance(drawn, str):
            yield _paragraph(drawn, "text")
        else:
            image = platypus.Image(io.BytesIO(drawn), _WIDTH, 0.9 * _HEIGHT, kind="proportional", mask=None)
            yield platypus.KeepTogether([image, _paragraph(block.caption, "remark"), platypus.Spacer(0, 8)])
    else:
        yield _paragraph(block, "warning" if block.startswith("Warning") else "text")


def _table(table: Table) -> Any:
    headings = [printable(column.heading) for column in table.columns]
    # A title over one column alone needs that column's room.
    needs = {span[0]: title for title, span in table.groups() if title and len(span) == 1}
    rows = [[printable(text) for text in map(shown, row, table.columns)] for row in table.rows]
    numeric = [table.is_numeric(k) for k in range(len(headings))]
    widths = _column_widths([needs.get(k, heading) for k, heading in enumerate(headings)], rows, numeric)
    styles = ["number" if is_numeric else "cell" for is_numeric in numeric]

    def cell(text: str, k: int) -> Any:
        """Plain text is many times quicker to set than a paragraph."""
        is_plain = text.isascii() and fonts.text_width(text, _CELL_SIZE) <= widths[k] - 2 * _CELL_PADDING
        return text if is_plain else _paragraph(text, styles[k])

    head = [_paragraph(text, style, bold=True) for text, style in zip(headings, styles, strict=True)]
    body = [[cell(text, k) for k, text in enumerate(row)] for row in rows]
    heights = [None, *(_ROW_HEIGHT if all(isinstance(c, str) for c in row) else None for row in body)]
    whole = (0, 0), (-1, -1)
    look = [
        ("FONT", *whole, fonts.font_name(), _CELL_SIZE, 1.3 * _CELL_SIZE),
        ("TEXTCOLOR", *whole, COLOURS["text"]),
        ("VALIGN", *whole, "MIDDLE"),
        ("LINEBELOW", *whole, 0.3, COLOURS["border"]),
        ("BACKGROUND", (0, 0), (-1, 0), COLOURS["window"]),
        *((f"{side}PADDING", *whole, _CELL_PADDING) for side in ("LEFT", "RIGHT")),
        *((f"{side}PADDING", *whole, 1.3) for side in ("TOP", "BOTTOM")),
        *(("ALIGN", (k, 0), (k, -1), "RIGHT") for k, is_numeric in enumerate(numeric) if is_numeric),
    ]
    heads = [head]
    if groups := table.groups():
        heads.insert(0, [""] * len(head))
        heights.insert(0, None)
        look.append(("BACKGROUND", (0, 1), (-1, 1), COLOURS["window"]))
        for title, span in groups:
            heads[0][span[0]] = _paragraph(title, "number", bold=True)
            look.append(("SPAN", (span[0], 0), (span[-1], 0)))
            look.append(("LINEBEFORE", (span[0], 0), (span[0], -1), 0.3, COLOURS["border"]))
    layout = {"repeatRows": len(heads), "hAlign": "LEFT", "spaceBefore": 4, "spaceAfter": 4}
    return platypus.LongTable([*heads, *body], widths, heights, style=look, **layout)


def _column_widths(headings: list[str], rows: list[list[str]], numeric: list[bool]) -> list[float]:
    """Where the page is too narrow, headings break first, then names. Numbers break last."""

    def widest(texts: Sequence[str], bold: bool = False) -> float:
        return (
            max((fonts.text_width(t, _CELL_SIZE, bold) for t in set(texts)), default=0)
            + 2 * _CELL_PADDING
            + 1
        )

    cells = [widest([row[k] for row in rows]) for k in range(len(headings))]
    words = [min(80, widest(heading.split(), True)) for heading in headings]
    wide = [max(cell, widest([heading], True)) for cell, heading in zip(cells, headings, strict=True)]
    snug = list(map(max, cells, words))
    tight = [
        w if is_numeric else min(w, max(word, 50))
        for w, word, is_numeric in zip(snug, words, numeric, strict=True)
    ]
    if sum(wide) <= _WIDTH:
        return wide
    for more, less in ((wide, snug), (snug, tight)):
        if sum(less) <= _WIDTH:
            share = (_WIDTH - sum(less)) / (sum(more) - sum(less))
            return [low + share * (high - low) for low, high in zip(less, more, strict=True)]
    return [width * _WIDTH / sum(tight) for width in tight]


def _scale(diagram: Diagram, width: float, height: float) -> float:
    return min(_NATURAL_SCALE, width / diagram.box.width, height / diagram.box.height)


class _Drawn(platypus.Flowable):
    def __init__(self, diagram: Diagram, scale: float) -> None:
        super().__init__()
        self._diagram, self._scale = diagram, scale
        self.width, self.height = scale * diagram.box.width, scale * diagram.box.height

    def draw(self) -> None:
        """A page's y runs upwards, so each is negated."""
        canvas, box = self.canv, self._diagram.box
        canvas.scale(self._scale, self._scale)
        canvas.translate(-box.left, box.bottom)
        canvas.setLineJoin(1)
        for shape in self._diagram.shapes:
            if isinstance(shape, Words):
                self._write(shape)
            else:
                self._paint(shape)

    def _paint(self, shape: Outline | Plate) -> None:
        canvas, path = self.canv, self.canv.beginPath()
        canvas.setLineWidth(shape.width)
        canvas.setStrokeColor(COLOURS[shape.edge or "base"])
        canvas.setFillColor(COLOURS[shape.fill or "base"])
        canvas.setDash([6, 4] if isinstance(shape, Outline) and shape.dashed else [])
        if isinstance(shape, Plate):
            path.roundRect(shape.box.left, -shape.box.bottom, shape.box.width, shape.box.height, shape.radius)
        else:
            for index, (x, y) in enumerate(shape.points):
                (path.lineTo if index else path.moveTo)(x, -y)
            if shape.fill:
                path.close()
        canvas.drawPath(path, stroke=int(bool(shape.edge)), fill=int(bool(shape.fill)))

    def _write(self, words: Words) -> None:
        (x, y), width = words.box.centre, fonts.text_width(words.text, words.size, words.bold)
        line = self.canv.beginText(x - width / 2, -y - BASELINE * words.size)
        line.setFillColor(COLOURS[words.colour])
        for font, piece in fonts.runs(words.text, words.bold):
            line.setFont(font, words.size)
            line.textOut(piece)
        self.canv.drawText(line)
