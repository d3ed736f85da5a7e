"""A report as one HTML file, which loads nothing and runs nothing."""

import html
from collections.abc import Sequence

from queuecraft.exports.table import Table, shown
from queuecraft.exports.text_formats import printable
from queuecraft.network.diagram.symbols import Outline, Plate, Shape
from queuecraft.reports.contents import Block, Plot, Report, picture
from queuecraft.reports.diagram import BASELINE, COLOURS, Diagram
from queuecraft.reports.fonts import FAMILY, families_for

_SMALLEST_SCALE = 0.55
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: %(text)s; background: %(base)s;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { border-bottom: 1px solid %(border)s; margin-top: 2.2rem }
h3 { font-size: 1rem; margin: 1.4rem 0 .3rem }
nav a { color: %(accent)s; margin-right: 1rem }
.scrolls { overflow: auto; max-height: 85vh; margin-top: .6rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .15rem .7rem; text-align: left; max-width: 22rem;
  border-bottom: 1px solid %(border)s }
th { background: %(window)s; position: sticky; top: 0; vertical-align: bottom }
.g { text-align: center; border-left: 1px solid %(border)s; position: static }
.n { text-align: right }
td.n { white-space: nowrap }
.remark, figcaption { color: %(muted)s; font-size: 13px; margin: .2rem 0 }
.warning { color: %(warning)s }
figure { margin: 1.2rem 0; break-inside: avoid }
figure svg { max-width: 100%%; height: auto }
@media print { .scrolls { overflow: visible; max-height: none } .scrolls svg { min-width: 0 !important }
  nav { display: none } }
"""


def as_html(report: Report) -> str:
    families = families_for(report.text)
    links = " ".join(
        f'<a href="#part{k}">{_text(part.heading)}</a>' for k, part in enumerate(report.sections)
    )
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(report.title)}</title>\n<style>{_STYLE % COLOURS}</style>\n</head>\n<body>",
        f'<h1>{_text(report.title)}</h1>\n<p class="remark">{_text(report.byline)}</p>\n<nav>{links}</nav>',
    ]
    for number, section in enumerate(report.sections):
        lines.append(f'<h2 id="part{number}">{_text(section.heading)}</h2>')
        lines += [_block(block, families) for block in section.blocks]
    return "\n".join([*lines, "</body>\n</html>\n"])


def _text(text: str) -> str:
    return html.escape(printable(text))


def _block(block: Block, families: Sequence[str]) -> str:
    if isinstance(block, Table):
        return _table(block)
    if isinstance(block, Diagram):
        return _diagram(block)
    if isinstance(block, Plot):
        drawn = picture(block, "svg", families)
        if isinstance(drawn, str):
            return _block(drawn, families)
        svg = drawn[drawn.index(b"<svg") :].decode("utf-8", "replace")
        return f"<figure>{svg}<figcaption>{_text(block.caption)}</figcaption></figure>"
    return (
        f'<p class="warning">{_text(block)}</p>' if block.startswith("Warning") else f"<p>{_text(block)}</p>"
    )


def _table(table: Table) -> str:
    kinds = [' class="n"' if table.is_numeric(k) else "" for k in range(len(table.columns))]

    def line(tag: str, cells: Sequence[str]) -> str:
        inner = "".join(
            f"<{tag}{kind}>{_text(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True)
        )
        return f"<tr>{inner}</tr>\n"

    head = line("th", [column.heading for column in table.columns])
    if groups := table.groups():
        titles = (f'<th class="g" colspan="{len(span)}">{_text(title)}</th>' for title, span in groups)
        head = f"<tr>{''.join(titles)}</tr>\n{head}"
    body = "".join(line("td", list(map(shown, row, table.columns))) for row in table.rows)
    title = f"<h3>{_text(table.title)}</h3>\n" if table.title else ""
    notes = "".join(f'\n<p class="remark">{_text(note)}</p>' for note in table.notes)
    grid = f"<table><thead>{head}</thead><tbody>\n{body}</tbody></table>"
    return f'{title}<div class="scrolls">{grid}</div>{notes}'


def _diagram(diagram: Diagram) -> str:
    """A large one scrolls rather than shrink until it cannot be read."""
    box = diagram.box
    return (
        f'<div class="scrolls"><svg role="img" aria-label="Diagram of the network" '
        f'viewBox="{box.left:.1f} {box.top:.1f} {box.width:.1f} {box.height:.1f}" '
        f'style="max-width: {box.width:.0f}px; min-width: {_SMALLEST_SCALE * box.width:.0f}px" '
        f'font-family="{FAMILY}, Verdana, sans-serif" text-anchor="middle" stroke-linejoin="round">\n'
        + "\n".join(map(_shape, diagram.shapes))
        + "\n</svg></div>"
    )


def _shape(shape: Shape) -> str:
    if isinstance(shape, Outline | Plate):
        edge, fill = (COLOURS[colour] if colour else "none" for colour in (shape.edge, shape.fill))
        paint = f'fill="{fill}" stroke="{edge}" stroke-width="{shape.width:.2g}"'
        if isinstance(shape, Plate):
            box = shape.box
            place = f'x="{box.left:.1f}" y="{box.top:.1f}" width="{box.width:.1f}" height="{box.height:.1f}"'
            return f'<rect {place} rx="{shape.radius:g}" {paint}/>'
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in shape.points)
        dashes = ' stroke-dasharray="6 4"' if shape.dashed else ""
        return f'<{"polygon" if shape.fill else "polyline"} points="{points}" {paint}{dashes}/>'
    (x, y), weight = shape.box.centre, ' font-weight="bold"' if shape.bold else ""
    look = f'font-size="{shape.size}" fill="{COLOURS[shape.colour]}"{weight}'
    return f'<text x="{x:.1f}" y="{y + BASELINE * shape.size:.1f}" {look}>{_text(shape.text)}</text>'
