"""The manual's examples run, its links lead somewhere, and its lists are complete."""

import random
import re
import runpy
import shlex
from datetime import datetime, timedelta
from itertools import accumulate
from pathlib import Path

import openpyxl
import pytest

import queuecraft
from queuecraft.cli import COMMANDS, main
from queuecraft.formats.qnet_reader import loads

DOCS = Path(__file__).parent.parent / "docs"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]


def text(page):
    return (DOCS / page).read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"```(python|sh)\n(.*?)```", text(page), re.DOTALL)


@pytest.fixture
def readers_files(tmp_path, monkeypatch):
    """A folder with the files that the manual supposes its reader to have."""
    monkeypatch.chdir(tmp_path)
    Path("machine.csv").write_text("State;Up;Down\nUp;-0,5;0,5\nDown;2;-2\n")
    Path("ruin.csv").write_text("1,0,0\n0.5,0,0.5\n0,0,1\n")
    draw = random.Random(1)
    gaps = [draw.expovariate(50) for _ in range(500)]
    arrivals = [(datetime(2026, 1, 5) + timedelta(seconds=at)).isoformat() for at in accumulate(gaps)]
    Path("log.csv").write_text("\n".join(["arrived", *arrivals]))
    book = openpyxl.Workbook()
    for cell in ["took (ms)", *(1000 * gap for gap in gaps)]:
        book.active.append([cell])
    book.save("log.xlsx")


# The studies page has a test of its own.
@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p) and p.stem != "studies"], ids=lambda page: page.stem
)
@pytest.mark.usefixtures("readers_files")
def test_the_examples_run_and_print_what_is_quoted(page, capsys):
    names, previous = {}, None
    for language, block in re.findall(r"```(\w*)\n(.*?)```", text(page), re.DOTALL):
        if language == "python":
            exec(block, names)
        for line in block.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True) or [""]
            if program == "queuecraft" and arguments and arguments[0] in COMMANDS:
                assert main(arguments) == 0, line
        if (previous, language) == ("sh", "text"):
            assert block in capsys.readouterr().out
        previous = language


def test_the_model_file_example_is_valid():
    (document,) = re.findall(r"```json\n(.*?)```", text("model-file.md"), re.DOTALL)
    assert queuecraft.validate(loads(document)) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", text(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_links_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text(PAGES[0])] == []


def test_every_measure_method_and_command_is_described():
    assert text("measures.md") == runpy.run_path(str(DOCS / "measures.py"))["page"]()
    assert [m.name for m in queuecraft.methods() if f"`{m.name}`" not in text("methods.md")] == []
    assert [command for command in COMMANDS if f"`{command}" not in text("command-line.md")] == []
