"""Builds JMT's files as text, from their schema and without the exporter."""

from itertools import pairwise
from xml.sax.saxutils import escape, quoteattr

from queuecraft import formats


def tag(element, *content, **attributes):
    spelled = "".join(f" {key}={quoteattr(str(value))}" for key, value in attributes.items())
    return f"<{element}{spelled}>{''.join(content)}</{element}>\n"


def part(kind, *content, name=None, top=False):
    element = "parameter" if top else "subParameter"
    return tag(element, *content, classPath=f"jmt.engine.{kind}", name=name or kind)


def value(name, content, top=False):
    return part("String", tag("value", escape(str(content))), name=name, top=top)


def pairs(entries):
    return [tag("refClass", escape(name)) + entry for name, entry in entries.items()]


def law(kind, **parameters):
    def spelled(name, content):
        if not isinstance(content, list):
            return value(name, content)
        rows = (part("Object", *(value("entry", entry) for entry in row), name="vector") for row in content)
        return part("Object", *rows, name=name)

    holder = {"CoxianDistr": "CoxianPar", "MMPP2Distr": "MMPP2Par", "MAPDistr": "MAPPar"}.get(kind)
    holder = holder or ("PhaseTypePar" if kind == "PhaseTypeDistr" else f"{kind}Par")
    return part(kind) + part(holder, *(spelled(*item) for item in parameters.items()), name="distrPar")


def exponential(rate):
    return law("Exponential", **{"lambda": rate})


def timed(distribution):
    return part("ServiceTimeStrategy", distribution)


def load_dependent(formulas):
    ranges = (
        part("LDParameter", value("from", start), exponential(1), value("function", formula))
        for start, formula in formulas.items()
    )
    return part("LoadDependentStrategy", part("LDParameter", *ranges))


def chance(name, key, outcome, probability):
    return part("EmpiricalEntry", value(key, outcome), value("probability", probability), name=name)


def shares(**by_target):
    entries = (chance("EmpiricalEntry", "stationName", *item) for item in by_target.items())
    return part("EmpiricalStrategy", part("EmpiricalEntry", *entries))


def rule(kind, *content):
    """A routing strategy, with an array of records if it has any."""
    return part(f"{kind}Strategy", *([part("Array", *content)] if content else []))


def by_load(ranges):
    def entries(row):
        return part("Array", *(chance("EmpiricalEntry", "stationName", *item) for item in row.items()))

    return rule("LoadDependentRouting", *(part("R", value("from", n), entries(r)) for n, r in ranges.items()))


def class_counts(counts):
    names = part("String", *(value("class", name) for name in counts), name="Classes")
    return names + part("String", *(value("n", count) for count in counts.values()), name="Numbers")


def region(name, nodes, most=-1, *content, drop=(), **by_class):
    return tag(
        "blockingRegion",
        *(tag("regionNode", nodeName=node) for node in nodes),
        tag("globalConstraint", maxJobs=most),
        *(tag("classConstraint", jobClass=c, maxJobsPerClass=limit) for c, limit in by_class.items()),
        *(tag("dropRules", jobClass=c, dropThisClass="true") for c in drop),
        *content,
        name=name,
    )


class Jsim:
    """A setting is one text for all classes, or a dict by class. A time may be given as a rate."""

    def __init__(self, classes=("A",), priorities=None, **closed):
        """`closed` gives (population, reference) by class."""
        self.classes, self.parts, self.drawing = list(dict.fromkeys([*classes, *closed])), [], []
        for name in self.classes:
            kind = {"type": "open"}
            if name in closed:
                kind = {"type": "closed", "customers": closed[name][0], "referenceSource": closed[name][1]}
            self.parts.append(tag("userClass", name=name, priority=(priorities or {}).get(name, 0), **kind))

    def array(self, kind, setting, name=None):
        entries = setting if isinstance(setting, dict) else dict.fromkeys(self.classes, setting)
        return part(kind, *pairs(entries), name=name, top=True)

    def node(self, name, **sections):
        content = (tag("section", text, className=kind) for kind, text in sections.items())
        return self.add(tag("node", *content, name=name))

    def add(self, text):
        self.parts.append(text)
        return self

    def times(self, setting):
        entries = setting if isinstance(setting, dict) else dict.fromkeys(self.classes, setting)
        spelled = {c: t if isinstance(t, str) else timed(exponential(t)) for c, t in entries.items()}
        return self.array("ServiceStrategy", spelled)

    def buffer(self, size=-1, rule="drop", put="TailStrategy", extra=""):
        rules = rule if isinstance(rule, dict) else dict.fromkeys(self.classes, rule)
        return (
            value("size", size, top=True)
            + self.array("String", {c: value("dropStrategy", r) for c, r in rules.items()}, "dropStrategies")
            + part("FCFSstrategy", top=True)
            + self.array("QueuePutStrategy", part(put))
            + extra
        )

    def routing(self, strategy):
        return self.array("RoutingStrategy", strategy or part("RandomStrategy"))

    def source(self, name="In", times=1, routing=None):
        return self.node(name, RandomSource=self.times(times), ServiceTunnel="", Router=self.routing(routing))

    def queue(self, name="Q", times=2, routing=None, servers=1, server="Server", more="", **buffer):
        service = value("maxJobs", servers, top=True) + self.times(times) + more
        return self.node(name, Queue=self.buffer(**buffer), **{server: service}, Router=self.routing(routing))

    def delay(self, name, times=1, routing=None):
        return self.node(name, Queue=self.buffer(), Delay=self.times(times), Router=self.routing(routing))

    def router(self, name, routing=None, tunnel="ServiceTunnel"):
        return self.node(name, Queue=self.buffer(), **{tunnel: ""}, Router=self.routing(routing))

    def switch(self, name, rows, routing=None):
        cells = {
            old: part("Float", *pairs({c: value("cell", p) for c, p in row.items()}))
            for old, row in rows.items()
        }
        matrix = self.array("Object", cells, "matrix")
        return self.node(name, Queue=self.buffer(), ClassSwitch=matrix, Router=self.routing(routing))

    def fork(self, name, tasks=1, block=-1, branches=None, strategy=None, **buffer):
        """`branches` gives each target's probability and the probabilities of its numbers of tasks."""
        paths = (
            part(
                "OutPath",
                chance("outUnitProbability", "stationName", target, share),
                part(
                    "Entry",
                    *(chance("Entry", "numbers", *count) for count in counts.items()),
                    name="JobsPerLinkDis",
                ),
            )
            for target, (share, counts) in (branches or {}).items()
        )
        simple = not (branches or strategy)
        settings = {"jobsPerLink": tasks, "block": block, "isSimplifiedFork": str(simple).lower()}
        fork = "".join(value(*item, top=True) for item in settings.items())
        fork += self.array("ForkStrategy", strategy or part("ProbabilitiesFork", part("OutPath", *paths)))
        return self.node(name, Queue=self.buffer(**buffer), ServiceTunnel="", Fork=fork)

    def join(self, name, required=-1, strategy=None):
        kind = "NormalJoin" if required == -1 else "PartialJoin"
        strategy = self.array("JoinStrategy", strategy or part(kind, value("numRequired", required)))
        return self.node(name, Join=strategy, ServiceTunnel="", Router=self.routing(None))

    def sink(self, name="Out"):
        return self.node(name, JobSink="")

    def connect(self, *paths):
        for names in (path.split(">") for path in paths):
            self.parts += [tag("connection", source=a, target=b) for a, b in pairwise(names)]
        return self

    def at(self, **positions):
        self.drawing += [tag("station", tag("position", x=x, y=y), name=n) for n, (x, y) in positions.items()]
        return self

    def what_if(self, kind, single=True, **fields):
        fields["Is single class"] = str(single).lower()
        content = (tag("field", name=name, value=text) for name, text in fields.items())
        self.drawing.append(
            tag("parametric", *content, classPath=f"x.{kind}ParametricAnalysis", enabled="true")
        )
        return self

    def __str__(self):
        return tag("archive", tag("sim", *self.parts), tag("jmodel", *self.drawing))


def one_queue(classes=("A",), priorities=None, **settings):
    return Jsim(classes, priorities).source().queue(**settings).sink().connect("In>Q>Out")


def jmva(classes, stations, references=None, extra=""):
    """A class has a population or, as a float, a rate. A station has a tag, then (time, visits) by class."""
    listed = [
        tag("openclass", name=name, rate=size)
        if isinstance(size, float)
        else tag("closedclass", name=name, population=size)
        for name, size in classes.items()
    ]
    nodes = []
    for name, (kind, *loads) in stations.items():
        time_tag = "servicetimes" if kind == "ldstation" else "servicetime"
        times = (
            tag(time_tag, str(time), customerclass=c) for c, (time, _) in zip(classes, loads, strict=True)
        )
        visits = (
            tag("visit", str(count), customerclass=c) for c, (_, count) in zip(classes, loads, strict=True)
        )
        nodes.append(tag(kind, tag("servicetimes", *times), tag("visits", *visits), name=name))
    chosen = (tag("Class", name=name, refStation=station) for name, station in (references or {}).items())
    groups = tag("classes", *listed, number=len(listed)), tag("stations", *nodes, number=len(nodes))
    return tag("model", tag("parameters", *groups, tag("ReferenceStation", *chosen)), extra)


def written(folder, model, name="model.jsimg"):
    path = folder / name
    path.write_text(str(model), encoding="utf-8")
    return path


def read(folder, model):
    return formats.read(written(folder, model))
