"""The random models of `any_model`, with regions, routing rules and uneven joins. Not all are valid."""

import random
from dataclasses import replace

from queuecraft import Fork, Join, Region, Route
from queuecraft.network.routing import BY_STATE
from tests.solver.any_model import any_model, equipped


def with_rules(network, draw):
    routes = list(network.routes)
    for node in network.nodes:
        own = [route for route in routes if route.origin == node.name and route.stream == "served"]
        if isinstance(node, Fork):
            changed = [replace(route, branch_tasks=draw.choice([None, None, 1, 3])) for route in own]
        elif isinstance(node, Join):
            network, changed = network.with_node(node.name, quorum=draw.choice([None, None, 1, 2])), own
        elif len(own) > 1 and not own[0].job_class and draw.random() < 0.7:
            is_loop = own[0].probability == 0.7
            rule = draw.choice(["weighted_round_robin", "load_dependent", *(() if is_loop else BY_STATE)])
            network, changed = network.with_node(node.name, routing=rule), own
            if rule == "weighted_round_robin":
                changed = [replace(own[0], weight=3), *own[1:]]
            elif rule == "load_dependent":
                changed = [replace(r, probabilities=[r.probability, float(r is own[0])]) for r in own]
        else:
            continue
        routes = [route for route in routes if route not in own] + changed
    for fork in (node.name for node in network.nodes if isinstance(node, Fork) and draw.random() < 0.3):
        # Some whole jobs go past the fork, to its first branch or its join.
        before = [route for route in routes if route.target == fork and route.probability == 1]
        target = draw.choice([f"{fork}a", f"J{fork[1:]}"])
        routes = [replace(route, probability=0.6) if route in before else route for route in routes]
        routes += [Route(route.origin, target, 0.4) for route in before]
    return replace(network, routes=routes)


def with_regions(network, draw):
    stages = sorted({node.name[1] for node in network.nodes if node.name[0] == "S"})
    names, regions = [job_class.name for job_class in network.classes], []
    for number in range(draw.choice([0, 1, 1, 1, 2])):
        first = draw.randrange(len(stages))
        held = stages[first : first + draw.randint(1, 3)]
        nodes = [node.name for node in network.nodes if node.name[0] in "SJ" and node.name[1] in held]
        if draw.random() < 0.25:
            nodes = [draw.choice([name for name in nodes if name[0] == "S"])]
        dropping = [c.name for c in network.classes if not c.population and draw.random() < 0.6]
        region = Region(
            f"R{number}",
            nodes,
            draw.choice([None, 2, 5, 12, 40]),
            class_capacity={name: draw.choice([1, 3, 8]) for name in names if draw.random() < 0.3},
            class_when_full=dict.fromkeys(dropping, "drop"),
        )
        regions.append(region)
    return replace(network, regions=regions)


def any_region(seed):
    draw = random.Random(f"regions {seed}")
    return with_regions(with_rules(equipped(seed) if seed % 4 == 1 else any_model(seed), draw), draw)
