import random
import re

import pytest

from queuecraft import FileError, formats
from queuecraft.formats import qnet_reader, qnet_writer
from queuecraft.formats.jmt.reading import loads
from queuecraft.network import limits
from queuecraft.network.validation import validate
from tests.formats.jmt.building import (
    Jsim,
    by_load,
    class_counts,
    exponential,
    jmva,
    law,
    load_dependent,
    one_queue,
    part,
    region,
    shares,
    tag,
    timed,
    value,
)

ODD = [
    "",
    "0",
    "-1",
    "-7",
    "0.5",
    "1e308",
    "1e-320",
    "1e15",
    "NaN",
    "Infinity",
    "null",
    "1,5",
    "A",
    "Q",
    "In",
    "n",
]


def varied_model():
    model = Jsim(("A",), B=(2, "D")).source(
        times={"A": timed(law("Weibull", alpha=9, r=2)), "B": part("X", tag("value", "null"))}
    )
    model.router("R", shares(Q=0.5, F=0.5)).queue(
        "Q", load_dependent({1: "1/n"}), size=3, rule="BAS blocking"
    )
    model.fork("F", branches={"P": (1, {2: 1})}).join("J").delay(
        "D", timed(law("Erlang", alpha=1, r=2))
    ).sink()
    model.queue("P", timed(law("Normal", mean=1, standardDeviation=1)), server="PSServer")
    model.switch("S", {"A": {"A": 1}, "B": {"B": 1}}).connect("In>R>Q>S>D>R>F>P>J>D>Out")
    model.at(In=(0, 0), Q=(90, 0), F=(90, 90), P=(180, 90), J=(270, 90), D=(360, 0), Out=(450, 0))
    return str(model.what_if("ArrivalRate", Class="A", To=2, Steps=3))


def featured_model():
    paths = (part("N", value("stationName", t), class_counts({c: 2})) for t, c in ("PA", "QB"))
    model = Jsim("AB").source(times={"A": 1, "B": part("X", tag("value", "null"))})
    model.queue("S", routing=by_load({0: {"F": 1}, 2: {"F": 0.5, "Out": 0.5}}), size=2, rule="BAS blocking")
    model.fork("F", block=2, strategy=part("ClassSwitchFork", part("Array", *paths))).join("J", 3).sink()
    model.queue("P", size=4).queue("Q", size=3, rule="waiting queue", put="HeadStrategy")
    model.add(region("R", "PQ", 5, tag("classSize", jobClass="B", size=2), B=3))
    return str(model.connect("In>S>F>P>J>Out", "F>Q>J", "S>Out"))


SAMPLES = {
    "features": featured_model(),
    "jsim": varied_model(),
    "queue": str(
        one_queue(extra=Jsim().array("Impatience", part("Reneging", exponential(1)))).what_if(
            "ServiceTimes", False, Station="Q", To=150, Steps=2
        )
    ),
    "jmva": jmva(
        {"A": 2, "B": 0.1},
        {"Q": ("ldstation", ("1;2", 1), ("1;2", 0.5)), "D": ("delaystation", (1, 3), (0, 0))},
        {"A": "D"},
        tag("whatIf", type="Service Demands", className="A", stationName="D", values="1;2"),
    ),
}


def damaged(text, chance):
    """One value changed, one element or attribute removed or doubled, or the text cut."""
    pattern = chance.choice(
        [
            r'(?<==")[^"]*',
            r"(?<=>)[^<\n]+",
            r"(?<=>)[^<\n]+",
            r"(?s)<(\w+)[ >]((?!<\1[ >]).)*?</\1>",
            r' \w+="[^"]*"',
        ]
    )
    found = chance.choice(list(re.finditer(pattern, text)))
    new = chance.choice(["", found[0] * 2] if found[0][:1] in ("<", " ") else ODD)
    return text[: found.start()] + (new + text[found.end() :] if chance.random() > 0.03 else "")


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_damaged_file_is_read_or_explained(sample):
    chance, outcomes = random.Random(8), set()
    loads(SAMPLES[sample], "file")
    for _ in range(300):
        try:
            network, _, _ = loads(damaged(SAMPLES[sample], chance), "file")
        except FileError as error:
            assert re.match(r"file(: line \d+: | uses what|: .* needs a name)", str(error))  # noqa: PT017
            outcomes.add("refused")
        else:
            validate(network)
            assert (
                qnet_reader.loads(qnet_writer.dumps(network)).nodes_by_name.keys()
                == network.nodes_by_name.keys()
            )
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("<value>2<", "<value>2,5<", 'lambda must be a number such as 0.25, not "2,5"'),
        ('target="Out"', 'target="Gone"', 'there is no node named "Gone"'),
        ('<node name="Out"', '<node name="Q"', 'the node name "Q" is used twice'),
        ("</sim>", "</sin>", "this is not valid XML"),
    ],
)
def test_the_error_gives_the_line(read, old, new, words):
    text = '<?xml version="1.0"?>\n' + str(one_queue())
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(FileError, match=f"line {line}: {words}"):
        read(text.replace(old, new))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<!DOCTYPE sim [<!ENTITY a "b">]><sim>&a;</sim>', "DOCTYPE"),
        ("<sim>" * 5_000, "nested more than"),
        ("<sim>" + "<a/>" * 1_001, "more than 1,000 elements"),
        ("<html></html>", "not a JMT model"),
        ('<?xml version="1.0"?>', "not valid XML"),
    ],
    ids=lambda text: text[:12],
)
def test_limits(read, monkeypatch, text, words):
    monkeypatch.setattr(limits, "XML_ELEMENTS", 1_000)
    with pytest.raises(FileError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("declared", "saved"),
    [("ISO-8859-1", "latin-1"), ("ISO-8859-1", "utf-8"), ("ISO-8859-1", "utf-16"), ("UTF-8", "utf-8-sig")],
)
def test_the_content_decides_and_names_survive_encodings(tmp_path, declared, saved):
    text = f'<?xml version="1.0" encoding="{declared}"?>\r\n' + str(one_queue()).replace(
        '"Q"', '"Prüfung &amp; "'
    )
    (tmp_path / "model.qnet").write_bytes(text.encode(saved))
    reading = formats.read(tmp_path / "model.qnet")
    assert reading.network.stations[0].name == "Prüfung & "
    assert bool(reading.notes) == (declared != "UTF-8" and saved != "latin-1")
