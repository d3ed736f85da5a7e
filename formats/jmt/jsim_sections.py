"""Writes JSIM's nodes, each with its three sections."""

from collections import Counter
from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element

from queuecraft.formats.jmt import jsim_parameters as write
from queuecraft.formats.jmt.elements import add
from queuecraft.formats.jmt.jsim_capacity import BLOCKING, DROP
from queuecraft.formats.jmt.jsim_parameters import STRATEGIES, part, strategy, value
from queuecraft.formats.jmt.jsim_plan import Plan, Switch
from queuecraft.formats.jmt.jsim_servers import FASTEST_FIRST
from queuecraft.formats.jmt.jsim_stations import PUT_STRATEGIES
from queuecraft.formats.jmt.jsim_steps import RULES
from queuecraft.network.distributions import Deterministic
from queuecraft.network.model import Fork, Join, Queue, Routing, RoutingNode, Source, Station
from queuecraft.network.routing import is_whole

_STRATEGIES: dict[Routing, tuple[str, str]] = {rule: (kind, label) for kind, (rule, label) in RULES.items()}
_STRATEGIES["shortest_response"] = _STRATEGIES["observed_response"]
_Paths = Mapping[str, tuple[float, Mapping[int, float]]]


class NodeWriter:
    def __init__(self, sim: Element, plan: Plan) -> None:
        self._sim, self._plan, self._topology, self._findings = sim, plan, plan.topology, plan.findings

    def node(self, index: int) -> None:
        node = self._topology.nodes[index]
        element = add(self._sim, "node", name=node.name)
        if isinstance(node, Station):
            self._queue(element, index)
            self._service(element, index, node)
        elif isinstance(node, Fork):
            paths = {c: self._paths(index, c) for c in self._plan.shares[node.name]}
            self._fork(element, paths, self._plan.fork_limits.get(index, -1))
            return
        elif isinstance(node, Source):
            self._arrivals(add(element, "section", className="RandomSource"), index)
        elif isinstance(node, Join):
            self._join(add(element, "section", className="Join"), index)
        else:
            add(element, "section", className="JobSink")
            return
        if not isinstance(node, Station):
            add(element, "section", className="ServiceTunnel")
        if isinstance(node, Source) and node.name in self._plan.groups:
            self._groups(element, index, node)
        else:
            self._router(element, self._plan.shares[node.name], index)

    def switch(self, name: str, switch: Switch) -> None:
        element, classes = add(self._sim, "node", name=name), self._plan.classes
        self._queue(element, None)
        section = add(element, "section", className="ClassSwitch")
        for old, matrix in write.per_class(section, "java.lang.Object", "matrix", classes):
            for new, row in write.per_class(matrix, "java.lang.Float", "row", classes):
                value(row, "cell", switch.rows.get(old, {old: 1.0}).get(new, 0.0), "Float")
        self._router(element, {number: {switch.target: 1.0} for number in range(len(classes))}, None)

    def _each(self, section: Element, kind: str, name: str = "") -> Iterator[tuple[int, Element]]:
        """An array of strategies or, if it has a `name`, of Java's own `kind`."""
        path = f"java.lang.{kind}" if name else STRATEGIES + kind
        return write.per_class(section, path, name or kind.rpartition(".")[2], self._plan.classes)

    def _arrivals(self, section: Element, index: int) -> None:
        for job_class, array in self._each(section, "ServiceStrategy"):
            if job_class in self._topology.classes_at(index):
                write.times(array, self._topology.arrivals(index), self._findings)
            else:
                add(strategy(array, "ServiceStrategies.ServiceTimeStrategy"), "value", "null")

    def _groups(self, element: Element, index: int, source: Source) -> None:
        (fork, router), (job_class,) = self._plan.groups[source.name], self._topology.classes_at(index)
        self._router(element, {job_class: {fork: 1.0}}, None)
        sizes = {size: share for size, share in enumerate(source.group_sizes, 1) if share}
        target = router or self._plan.targets(source.name)[0]
        self._fork(add(self._sim, "node", name=fork), {job_class: {target: (1.0, sizes)}}, -1)
        if router:
            element = add(self._sim, "node", name=router)
            self._queue(element, None)
            add(element, "section", className="ServiceTunnel")
            self._router(element, self._plan.shares[source.name], index)

    def _queue(self, element: Element, index: int | None) -> None:
        queue = (None if index is None else self._topology.queue(index)) or Queue("")
        section = add(element, "section", className="Queue")
        value(section, "size", int(queue.capacity or -1))
        idle = index is not None and self._topology.capacity(index) is None and queue.when_full == "block"
        for _, array in self._each(section, "String", "dropStrategies"):
            value(array, "dropStrategy", BLOCKING if idle or index in self._plan.blocking else DROP)
        strategy(section, "QueueGetStrategies.FCFSstrategy")
        for _, array in self._each(section, "QueuePutStrategy"):
            strategy(array, self._put_strategy(queue, index))
        if queue.patience is not None:
            for _, array in self._each(section, "ImpatienceStrategies.Impatience"):
                write.distribution(
                    strategy(array, "ImpatienceStrategies.Reneging"), queue.patience, self._findings
                )

    def _put_strategy(self, queue: Queue, index: int | None) -> str:
        put = next(
            (kind for kind, ours in PUT_STRATEGIES.items() if ours == queue.discipline), "TailStrategy"
        )
        if index is not None and self._topology.has_priorities(index):
            put = f"{'FCFSPRStrategy' if queue.preemptive else put}Priority"
        return f"QueuePutStrategies.{put}"

    def _service(self, element: Element, index: int, station: Station) -> None:
        queue, names = self._topology.queue(index), self._topology.class_names
        laws = [station.service_for(name) for name in names]
        if queue is None:
            for job_class, array in self._each(add(element, "section", className="Delay"), "ServiceStrategy"):
                write.times(array, laws[job_class], self._findings)
            return
        interrupts = queue.preemptive and self._topology.has_priorities(index)
        kind = "Preemptive" if interrupts else {"ps": "PS", "lcfs_pr": "Preemptive"}.get(queue.discipline, "")
        section = add(element, "section", className=f"{kind}Server")
        value(section, "maxJobs", int(queue.servers))
        for _, array in self._each(section, "Integer", "numberOfVisits"):
            value(array, "numberOfVisits", 1)
        if queue.server_speeds:
            array = part(section, f"{STRATEGIES}ServiceStrategy", "ServiceStrategy", array=True)
            for speed in Counter(queue.server_speeds):
                for law in laws:
                    write.times(array, law.with_mean(law.mean / speed) if law else None, self._findings)
        else:
            for job_class, array in self._each(section, "ServiceStrategy"):
                write.times(array, laws[job_class], self._findings, queue.speed)
        if queue.discipline == "ps":
            self._sharing(section, queue)
        if interrupts:
            path = f"{STRATEGIES}QueuePutStrategy"
            for _, array in write.per_class(section, path, "preemptiveStrategies", self._plan.classes):
                strategy(array, self._put_strategy(queue, index))
        if queue.setup:
            path = f"{STRATEGIES}ServiceStrategy"
            for old, matrix in self._each(section, "Object", "SwitchoverStrategy"):
                for new, row in write.per_class(matrix, path, "SwitchoverStrategy", self._plan.classes):
                    write.times(row, Deterministic(0) if new == old else queue.setup, self._findings)
        if queue.setup or queue.server_speeds:
            self._server_types(section, queue)

    def _sharing(self, section: Element, queue: Queue) -> None:
        weights = dict(queue.class_weights)
        kind = "GPS" if queue.shares_by_class else "DPS" if weights else "EPS"
        for _, array in self._each(section, "PSStrategy"):
            strategy(array, f"PSStrategies.{kind}Strategy")
        for job_class, array in self._each(section, "Double", "serviceWeights"):
            value(array, "serviceWeight", float(weights.get(self._plan.classes[job_class], 1)))

    def _server_types(self, section: Element, queue: Queue) -> None:
        """JMT's server takes these five together or not at all."""
        counts = list(Counter(queue.server_speeds).values()) or [int(queue.servers)]
        for _, array in self._each(section, "Integer", "classParallelism"):
            value(array, "serverParallelism", 1)
        names = part(section, "java.lang.String", "serverNames", array=True)
        servers = part(section, "java.lang.Integer", "serversPerServerType", array=True)
        rows = part(section, "java.lang.Object", "serverCompatibilities", array=True)
        for number, count in enumerate(counts, 1):
            value(names, "serverTypesNames", f"{queue.name} - Server Type {number}")
            value(servers, "serverTypesNumOfServers", count)
            row = part(rows, "java.lang.Boolean", "serverTypesCompatibilities", array=True)
            for _ in self._plan.classes:
                value(row, "compatibilities", True)
        value(section, "schedulingPolicy", FASTEST_FIRST)

    def _paths(self, fork: int, job_class: int) -> _Paths:
        shares = self._plan.shares[self._topology.names[fork]][job_class]
        branches = zip(shares.items(), self._topology.branch_tasks(fork, job_class), strict=True)
        return {target: (share, {int(tasks): 1.0}) for (target, share), tasks in branches}

    def _fork(self, element: Element, paths: Mapping[int, _Paths], limit: int) -> None:
        self._queue(element, None)
        add(element, "section", className="ServiceTunnel")
        section = add(element, "section", className="Fork")
        targets = dict.fromkeys(target for own in paths.values() for target in own)
        tasks = next((max(counts) for own in paths.values() for _, counts in own.values()), 1)
        simple = dict.fromkeys(targets, (1.0, {tasks: 1.0}))
        value(section, "jobsPerLink", tasks)
        value(section, "block", limit)
        value(section, "isSimplifiedFork", all(own == simple for own in paths.values()))
        for job_class, array in self._each(section, "ForkStrategy"):
            write.branches(array, {**dict.fromkeys(targets, (0.0, {tasks: 1.0})), **paths.get(job_class, {})})

    def _join(self, section: Element, index: int) -> None:
        topology = self._topology
        quorums = {span.join: q for fork, span in topology.spans.items() if (q := topology.quorum(fork))}
        for job_class, array in self._each(section, "JoinStrategy"):
            quorum = quorums.get((index, job_class))
            kind = (
                ("JoinStrategies.PartialJoin", "Quorum")
                if quorum
                else ("JoinStrategies.NormalJoin", "Standard Join")
            )
            value(strategy(array, *kind), "numRequired", int(quorum or -1))

    def _router(self, element: Element, shares: Mapping[int, Mapping[str, float]], index: int | None) -> None:
        section, name = add(element, "section", className="Router"), element.attrib["name"]
        for job_class, array in self._each(section, "RoutingStrategy"):
            own = shares.get(job_class, {})
            if index is not None and (index, job_class) in self._topology.routing_rules:
                self._rule(array, index, job_class)
            elif new_classes := self._plan.new_classes.get((name, job_class)):
                self._switching(array, own, {t: new_classes.get(t, {job_class: 1.0}) for t in own})
            elif own:
                chosen = strategy(array, "RoutingStrategies.EmpiricalStrategy", "Probabilities")
                write.chances(chosen, "stationName", own)
            else:
                strategy(array, "RoutingStrategies.DisabledRoutingStrategy", "Disabled")

    def _switching(
        self, array: Element, shares: Mapping[str, float], rows: Mapping[str, Mapping[int, float]]
    ) -> None:
        chosen = strategy(array, "RoutingStrategies.ClassSwitchRoutingStrategy", "Class Switch")
        kind = "ClassSwitchRoutingParameter"
        for record, target in zip(write.records(chosen, kind, f"{kind}Array", len(rows)), rows, strict=True):
            value(record, "stationName", target)
            value(record, "probability", float(shares[target]))
            row = {name: rows[target].get(number, 0.0) for number, name in enumerate(self._plan.classes)}
            write.chances(record, "className", row)

    def _rule(self, array: Element, index: int, job_class: int) -> None:
        topology, sender = self._topology, self._topology.nodes[index]
        assert isinstance(sender, RoutingNode)
        rule, targets = topology.routing_rules[index, job_class], self._plan.targets(sender.name)
        chosen = strategy(array, f"RoutingStrategies.{_STRATEGIES[rule][0]}", _STRATEGIES[rule][1])
        names = [topology.names[hop.target] for hop in topology.hops(index, job_class)]
        if rule == "power_of_d":
            value(chosen, "k", int(sender.sampled))
            value(chosen, "withMemory", False)
        elif rule == "weighted_round_robin":
            weights = dict(zip(names, topology.hop_weights(index, job_class), strict=True))
            records = write.records(chosen, "WeightEntry", "WeightEntryArray", len(targets))
            for record, target in zip(records, targets, strict=True):
                value(record, "stationName", target)
                value(record, "weight", int(weights.get(target, 0)))
        elif rule == "load_dependent":
            rows = topology.shares_by_jobs(index, job_class)
            # JMT counts the job that is leaving too.
            ranges = {
                left + 1 if left else 0: row
                for left, row in enumerate(rows)
                if not left or row != rows[left - 1]
            }
            kind = "LoadDependentRoutingParameter"
            for record, start in zip(write.records(chosen, kind, kind, len(ranges)), ranges, strict=True):
                shares = dict.fromkeys(targets, 0.0) | dict(zip(names, ranges[start], strict=True))
                if not is_whole(total := sum(shares.values())) and self._plan.exit:
                    shares[self._plan.exit] = 1 - total
                value(record, "from", start)
                write.chances(record, "stationName", shares)
