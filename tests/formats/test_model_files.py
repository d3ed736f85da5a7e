import json
import os
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import queuecraft as qc
from queuecraft import Exponential, Network, Queue
from queuecraft.formats.qnet_reader import loads
from queuecraft.formats.qnet_writer import dumps
from queuecraft.network import limits
from tests import models
from tests.network.damage import slots

NAMED = models.line(Exponential(rate=1.3), Queue("Prüfung 50% €", qc.Erlang(0.5, phases=3), capacity=4))
TEXT = dumps(NAMED)


@given(models.open_networks() | models.closed_networks())
def test_a_model_reads_back_the_same(network):
    merged = loads(dumps(network))
    assert merged.nodes == network.nodes
    assert loads(dumps(merged)) == merged


@pytest.mark.parametrize("name", qc.examples())
def test_the_examples_are_valid_laid_out_and_solvable(name):
    network = qc.example(name)
    assert qc.validate(network) == []
    assert all(node.position for node in network.nodes)
    has_no_analysis = name == "fork-join"
    result = qc.simulate(network, events=20_000, workers=1) if has_no_analysis else qc.solve(network)
    assert result.value(None, "throughput") > 0


def test_a_rate_is_saved_as_it_was_typed():
    assert '"rate": 1.3' in TEXT
    assert '"mean": 0.5' in TEXT or '"rate": 2' in TEXT


def test_an_unfinished_drawing_is_saved_and_opened(tmp_path):
    network = Network(
        [qc.Source("In"), Queue("A", Exponential(rate=0), servers=0)], [qc.Route("A", "A", 1.5)]
    )
    qc.save(network, tmp_path / "draft.qnet")
    assert qc.load(tmp_path / "draft.qnet") == network


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_any_unicode_encoding_and_line_end_reads_the_same(tmp_path, encoding, line_end):
    (tmp_path / "model.qnet").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert qc.load(tmp_path / "model.qnet") == NAMED


def test_a_legacy_code_page_reads_the_same_and_is_said(tmp_path):
    (tmp_path / "model.qnet").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(UserWarning, match="line 6 is not UTF-8"):
        assert qc.load(tmp_path / "model.qnet") == NAMED


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        *(("cp1252", names) for names in ("µs", "Crème,Kø", "Paris–Lyon", "¿Qué?,Diseño", "m³/h,25°C,½h")),
        ("cp1252", "Übergabe,Café,Señal,Kø,São João,1ª fila,l’entrée,CaféBar"),
        ("cp1252", "Þjónusta,Móttaka"),
        ("cp1250", "Příjem,Čekárna,Lékař"),
        ("cp1250", "Wejście,Obsługa,Wyjście"),
        ("cp1254", "Giriş,Çıkış,Müşteri kuyruğu"),
        *((encoding, "Вход,Касса,Выход") for encoding in ("cp1251", "koi8-r", "cp866")),
        ("cp1253", "Είσοδος,Ταμείο,Έξοδος"),
        ("cp1255", "כניסה,קופה,יציאה"),
        ("cp1256", "مدخل,طابور,خروج"),
        ("cp874", "ทางเข้า,คิว,ทางออก"),
        ("cp932", "表示"),  # The second byte of 表, ソ and 能 is a backslash.
        ("cp932", "ソース,待ち行列,性能"),
        ("gbk", "入口,服务台,出口"),
        ("cp950", "入口,服務台,功能"),
        ("cp949", "입구,대기열,출구"),
        ("mac-roman", "Café,Réception,Contrôle qualité"),
        ("cp850", "Größe,Büro,Prüfung"),
    ],
)
def test_the_code_page_is_told_from_the_names(tmp_path, monkeypatch, encoding, names):
    monkeypatch.setattr("locale.getencoding", lambda: "utf-8")
    network = Network([Queue(name) for name in names.split(",")])
    (tmp_path / "model.qnet").write_bytes(dumps(network).encode(encoding))
    with pytest.warns(UserWarning, match=f"read as {encoding}, which is a guess"):
        assert qc.load(tmp_path / "model.qnet") == network


@pytest.mark.parametrize(
    ("start", "name"), [(b"", "Büro"), (b"", "Касса"), (b"", "服务台"), (b"\xef\xbb\xbf", "Desk")]
)
def test_a_stray_byte_leaves_the_rest_of_a_file_utf8(tmp_path, monkeypatch, start, name):
    monkeypatch.setattr("locale.getencoding", lambda: "utf-8")
    network = Network([Queue(name), Queue("Café")])
    (tmp_path / "model.qnet").write_bytes(start + dumps(network).encode().replace("é".encode(), b"\xe9"))
    with pytest.warns(UserWarning, match="stray byte"):
        assert qc.load(tmp_path / "model.qnet") == network


def test_a_route_that_is_listed_twice_counts_once_with_the_sum():
    twice = replace(NAMED, routes=[qc.Route("In", "Out", 0.25), qc.Route("In", "Out", 0.5)])
    assert loads(dumps(twice)).routes == (qc.Route("In", "Out", 0.75),)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"capacity"', '"capasity"', 'Prüfung 50% €: unknown field "capasity". Did you mean "capacity"'),
        ('"capacity": 4', '"capacity": 4.5', "capacity: expected a whole number"),
        ('"capacity": 4', '"capacity": 4, "capacity": 5', '"capacity" is given twice'),
        ('"rate": 1.3', '"rate": "1,3"', "In, arrivals, rate: expected a number without quotes"),
        ('"rate": 1.3', '"rate": NaN', "expected a finite number"),
        ('"rate": 1.3', '"rate": 1,3', "line 5, column"),
        ('"rate": 1.3', '"rate": 1.3, "mean": 2', 'either "mean" or "rate"'),
        (', "phases": 3', "", '"phases" is missing'),
        ('"erlang"', '"erlong"', 'Did you mean "erlang"'),
        ('"to": "Out"', '"to": "Exit"', 'no node named "Exit"'),
        ('"version": 1', '"version": 99', "Update Queuecraft"),
        ('"queuecraft"', '"other"', "not a Queuecraft model"),
        (TEXT, "[" * 100_000, "nested too deeply"),
        (TEXT, " ", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_place(old, new, message):
    assert old in TEXT
    with pytest.raises(qc.FileError, match=message):
        loads(TEXT.replace(old, new))


def test_all_the_faults_of_a_file_come_at_once():
    with pytest.raises(qc.FileError) as refusal:
        loads(TEXT.replace('"rate": 1.3', '"rate": true').replace('"capacity"', '"size"'))
    assert len(str(refusal.value).splitlines()) == 2


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "vast.qnet").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(qc.FileError, match="larger than the limit"):
        qc.load(tmp_path / "vast.qnet")


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    qc.save(NAMED, tmp_path / "model.qnet")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(qc.FileError, match="No space left"):
        qc.save(replace(NAMED, name="Changed"), tmp_path / "model.qnet")
    assert [path.name for path in tmp_path.iterdir()] == ["model.qnet"]
    assert qc.load(tmp_path / "model.qnet") == NAMED


def test_a_model_that_could_not_be_opened_again_is_not_written(tmp_path):
    with pytest.raises(qc.FileError, match="was not written"):
        qc.save(Network([Queue("A"), Queue("A")]), tmp_path / "twins.qnet")
    assert not (tmp_path / "twins.qnet").exists()


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 10**30)
    | st.floats()
    | st.sampled_from(["", "In", "Out", "lost", "ph", "\ud800"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["type", "name", "mean"]), inner, max_size=2)
    ),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.data())
def test_a_damaged_file_gives_a_model_or_a_clear_error(data):
    document = json.loads(dumps(qc.example(data.draw(st.sampled_from(qc.examples())))))
    for _ in range(data.draw(st.integers(1, 3))):
        places = list(slots(document))
        container, key = places[data.draw(st.integers(0, len(places) - 1))]
        container[key] = data.draw(JUNK)
    try:
        network = loads(json.dumps(document), "damaged.qnet")
    except qc.FileError as error:
        message = str(error)
    else:
        message = "damaged.qnet: opened"
        assert all(problem.message for problem in qc.validate(network))
        assert loads(dumps(network)) == network
    assert message.startswith("damaged.qnet: ")
