"""Every reader on damaged files, and then the solver: a result or a clear error, and nothing else."""

import io
import json
import random
import zipfile
from collections import Counter
from datetime import datetime

import pytest
import xlsxwriter

import queuecraft as qc
from queuecraft import formats
from queuecraft.data_readers.data_table import read_table
from queuecraft.data_readers.matrix import read_matrix
from queuecraft.data_readers.measurements import ReadingOptions, read_measurements
from queuecraft.formats.qnet_writer import dumps
from tests import models
from tests.formats.jmt.test_damaged_files import SAMPLES as JMT_SAMPLES
from tests.formats.test_fifiqueues_text import TEXT as FIFIQUEUES
from tests.network.damage import EVERY_FEATURE_FILE, damaged_bytes, damaged_document

ROUNDS = 120
OPEN = dumps(models.line(qc.Exponential(2), qc.Queue("Prüfung", qc.Erlang(0.5, phases=2), capacity=4)))
CLOSED = dumps(
    qc.Network(
        [qc.Delay("Think", qc.Uniform(1, 3)), qc.Queue("Work", qc.Exponential(0.5), speed=[1, 2])],
        [qc.Route("Think", "Work"), qc.Route("Work", "Think", 0.75), qc.Route("Work", "Work", 0.25)],
        [qc.JobClass("Users", 3)],
    )
)
DOCUMENTS = {"open": OPEN, "closed": CLOSED, "every feature": EVERY_FEATURE_FILE.read_text(encoding="utf-8")}
MODEL_FILES = {
    **{name: text.encode() for name, text in (DOCUMENTS | JMT_SAMPLES | {"fifiqueues": FIFIQUEUES}).items()},
    **{encoding: OPEN.encode(encoding) for encoding in ("utf-16", "cp1252")},
}
LOG = "Nr;Dauer (s);Zeit\n" + "".join(f"{k};{k * 7 % 11},5;2024-02-01 10:{k * 4:02}\n" for k in range(1, 13))
MATRIX = ",Up,Down,Gone\nUp,-1,0.75,0.25\nDown,2,-2,0\nGone,1,0,-1\n"


@pytest.fixture
def solve_model(sample):
    """Much damage changes no behaviour, and that model is solved once. Nested regions take seconds each."""
    solved, most = [], 4 if sample == "features" else ROUNDS

    def solve(path):
        network = formats.read(path).network
        problems = qc.validate(network)
        assert all(problem.message for problem in problems)
        is_valid = all(problem.severity == "warning" for problem in problems)
        if not is_valid or (len(solved) < most and not any(map(network.behaves_like, solved))):
            solved.extend([network] * is_valid)
            assert qc.solve(network).values

    return solve


def read_times(path):
    table = read_table(path, None, None, None)
    for column in (2, 3):
        durations = read_measurements(table, table.column(column), ReadingOptions()).durations
        assert ((durations >= 0) & (durations < float("inf"))).all()


def survives(use, path, damage):
    chance, outcomes = random.Random(9), Counter()
    for _ in range(ROUNDS):
        path.write_bytes(damage(chance))
        try:
            use(path)
        except qc.FileError as error:
            outcomes["named" if path.name in str(error) else str(error)] += 1
        except qc.QueuecraftError:
            outcomes["read"] += 1
        else:
            outcomes["read"] += 1
    assert set(outcomes) == {"read", "named"}


@pytest.mark.parametrize("sample", MODEL_FILES)
def test_a_model_with_damaged_bytes(tmp_path, sample, solve_model):
    survives(solve_model, tmp_path / "model", lambda chance: damaged_bytes(MODEL_FILES[sample], chance))


@pytest.mark.parametrize("sample", DOCUMENTS)
def test_a_model_with_damaged_values(tmp_path, sample, solve_model):
    def damage(chance):
        return json.dumps(damaged_document(json.loads(DOCUMENTS[sample]), chance)).encode()

    survives(solve_model, tmp_path / "model.qnet", damage)


@pytest.mark.parametrize(("use", "text"), [(read_times, LOG), (read_matrix, MATRIX)], ids=["log", "matrix"])
def test_damaged_delimited_text(tmp_path, use, text):
    survives(use, tmp_path / "data.csv", lambda chance: damaged_bytes(text.encode(), chance))


@pytest.mark.parametrize("part", [None, "xl/worksheets/sheet1.xml", "xl/sharedStrings.xml", "xl/styles.xml"])
def test_a_damaged_workbook(tmp_path, part):
    whole = io.BytesIO()
    with xlsxwriter.Workbook(whole, {"default_date_format": "d/m/yy h:mm"}) as book:
        book.set_properties({"created": datetime(2024, 2, 1)})
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Nr", "Took", "When"])
        for k in range(1, 9):
            sheet.write_row(k, 0, [k, k * 7 % 11 + 0.5, datetime(2024, 2, 1, 10, k * k % 60)])

    def damage(chance):
        if part is None:
            return damaged_bytes(whole.getvalue(), chance)
        packed = io.BytesIO()
        with zipfile.ZipFile(whole) as old, zipfile.ZipFile(packed, "w") as new:
            for name in old.namelist():
                new.writestr(name, damaged_bytes(old.read(name), chance) if name == part else old.read(name))
        return packed.getvalue()

    survives(read_times, tmp_path / "data.xlsx", damage)
