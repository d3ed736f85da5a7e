"""A linear model of the whole network, for what streams of one class that are independent leave out.

Feedback ties a station's arrivals to its own service, streams that split and meet again are tied to each
other, and a class's stream tells of the work that it brings. A queue passes its work on through a first-order
filter H and adds its service through 1 - H. Only the variability beyond that of a product-form network is
followed. At each frequency the model is solved as it is, and with folded, independent streams.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from queuecraft.network.distributions import Array, Moments
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.joins import Joins
from queuecraft.solver.correlated.laws import arrival_law
from queuecraft.solver.correlated.stations.classes import Bias
from queuecraft.solver.correlated.stations.part import Delay, Part, numbers_by_row
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.streams import Streams, blurring
from queuecraft.solver.correlated.traffic import SERVED, Rows, Traffic, sums
from queuecraft.solver.dispersion import profiles
from queuecraft.solver.product_form.rates import mean_and_variance
from queuecraft.solver.station_chain import groups

Complex = NDArray[np.complex128]
MOST_ROWS = 1_500
_MOST_ENTRIES = 2_000_000


class Local(NamedTuple):
    """One part, by frequency. Its outputs are the served streams of its rows and then the diverted ones.

    `passing` maps its arrivals to them, and `noise` its own sources of variability, which have the spectra
    `power` and add `own_work` to its queue. `folded` is (|served|², |diverted|², the served stream's noise,
    the diverted one's, the service's) for the part as a station with one class.
    """

    passing: Complex
    noise: Complex
    power: Array
    own_work: Array
    folded: Array


def corrections(
    traffic: Traffic, joins: Joins, parts: Sequence[Part], streams: Streams
) -> Iterator[tuple[Queue, Array, Bias]]:
    """For each queue: by scale, its dispersion over that with independent streams; and its bias."""
    size, scales = len(traffic.places), streams.scales
    frequencies = np.exp(np.arange(np.log(scales[0] / 5), np.log(scales[-1] * 3), 0.4))
    links, shares = _routing(traffic, joins, parts)
    diverted = traffic.streams[links] != SERVED
    routing = sparse.csr_array(
        (shares, (traffic.targets[links], traffic.origins[links] + size * diverted)), shape=(size, 2 * size)
    )
    rates = sums(traffic.targets[links], traffic.flows(links), size) + traffic.emitted
    rates = np.maximum(
        np.where(np.isin(traffic.nodes, traffic.topology.joins), traffic.offered, rates), 1e-200
    )
    locals_ = [_local(part, rates[part.rows], streams, frequencies) for part in parts]
    turns, turn_power = _turns(traffic, frequencies)
    power = np.concatenate([*(local.power for local in locals_), turn_power], axis=1)
    ends = np.cumsum([local.power.shape[1] for local in locals_])
    columns = [np.arange(end - local.power.shape[1], end) for end, local in zip(ends, locals_, strict=True)]
    queues = [number for number, part in enumerate(parts) if isinstance(part, Queue)]
    crosses = {
        number: np.zeros(
            (len(frequencies), len(parts[number].rows) + 1, len(parts[number].rows) + 1), complex
        )
        for number in queues
    }
    step = max(_MOST_ENTRIES // max(size * power.shape[1], 1), 1)
    for start in range(0, len(frequencies) * bool(power.size), step):
        chunk = slice(start, start + step)
        responses = _responses(routing, parts, locals_, columns, turns, chunk)
        for number in queues:
            own = np.zeros((len(responses), 1, power.shape[1]))
            own[:, 0, columns[number]] = locals_[number].own_work
            inputs = np.concatenate([responses[:, parts[number].rows], own], axis=1)
            crosses[number][chunk] = (inputs * power[chunk, None]) @ inputs.conj().transpose(0, 2, 1)
    independent = _independent(traffic, parts, locals_, links, shares, turns, turn_power)
    for number in queues:
        queue, cross = parts[number], crosses[number]
        assert isinstance(queue, Queue)
        weights = _scale_weights(queue, scales, frequencies)
        fed = rates[queue.rows]
        poisson = fed.sum() + traffic.offered[queue.rows] @ traffic.fates[queue.rows, SERVED]
        felt = np.pad(_felt_work(queue, fed, frequencies), ((0, 0), (0, 1)), constant_values=1)
        effective, assumed = (
            np.maximum(1 + weights @ excess / poisson, 0.1)
            for excess in (np.einsum("fa,fab,fb->f", felt, cross, felt.conj()).real, independent[:, number])
        )
        yield queue, effective / assumed, _bias(queue, fed, cross[:, :-1, :-1], streams, frequencies)


def _scale_weights(queue: Queue, scales: Array, frequencies: Array) -> Array:
    """The dispersion at scale s is the spectrum's mean under the weight s / (s² + ω²)."""
    centres = (
        scales * (tuned.CLOSED_RATIO_SCALE if queue.is_closed else tuned.RATIO_SCALE)[len(queue.rows) > 1]
    )
    weights = np.outer(centres, frequencies) / np.add.outer(centres**2, frequencies**2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _routing(traffic: Traffic, joins: Joins, parts: Sequence[Part]) -> tuple[Rows, Array]:
    """The links that feed the parts, each with its share of its origin's served or diverted stream.

    A join follows the branch that is most often the last.
    """
    links = np.concatenate([part.feeds for part in parts])
    fates = traffic.fates[traffic.origins[links]]
    own = np.where(traffic.streams[links] == SERVED, fates[:, SERVED], 1 - fates[:, SERVED])
    shares = (
        np.minimum(traffic.weights(links) / np.maximum(own, 1e-12), traffic.shares[links])
        * traffic.carries[links]
    )
    for span in joins.spans:
        slowest = max(span.branches, key=lambda branch: branch.last)
        ending = (traffic.targets[links] == span.join) & np.isin(traffic.origins[links], slowest.rows)
        shares[ending] = span.lateness * traffic.shares[links[ending]] / (slowest.tasks * slowest.chance)
    return links, shares


def _work(queue: Queue, rates: Array) -> Array:
    """How far a class's time matters to the others. Under sharing it does not, nor much where
    a closed queue has idle servers."""
    work = 1 + (queue.work - 1) * (0.0 if queue.shared else queue.saturation ** (0.5 * queue.is_closed))
    return np.asarray(np.maximum(work * rates.sum() / max(rates @ work, 1e-300), 1e-6))


def _felt_work(queue: Queue, rates: Array, frequencies: Array) -> Complex:
    """By frequency. Within a service time, a job of any class keeps just one of several servers busy."""
    lags = tuned.SERVER_LAG * queue.times * (1 - 1 / queue.servers) * (not queue.shared)
    work = _work(queue, rates) / (1 + 1j * np.outer(frequencies, lags))
    return np.asarray(work * rates.sum() / (work @ rates)[:, None])


def _idle_shares(queue: Queue, loads: Array) -> Array:
    """By rank: the share of the servers' time that it and those above leave."""
    return np.asarray(1 - np.cumsum(loads) / loads.sum() * min(loads.sum() / queue.most_throughput, 1.0))


def _relaxations(queue: Queue, loads: Array, streams: Streams) -> Array:
    """By rank: the rate at which the work of that rank and those above forgets its past."""
    idle = _idle_shares(queue, loads)
    quicker = 2 * queue.most_throughput * (idle**2 - idle[-1] ** 2) / streams.filters[queue].dispersion
    factor = tuned.RANK_RELAXATION if queue.ranks.any() else tuned.LINEAR_RELAXATION
    return np.asarray(factor * streams.filters[queue].scale + tuned.HIGHER_RANKS * quicker)


def _local(part: Part, rates: Array, streams: Streams, frequencies: Array) -> Local:
    if isinstance(part, Queue):
        return _queue(part, rates, streams, frequencies)
    count, zero = len(rates), np.zeros(len(frequencies))
    following = 1 / (1 + 1j * frequencies / blurring(part)) if isinstance(part, Delay) else zero + 1.0 + 0j
    passing = following[:, None, None] * np.eye(2 * count, count)
    node, topology = part.nodes[0], part.topology
    size, variance = mean_and_variance(groups.of_node(topology, node))
    if node in topology.sources and (size > 1 or not topology.arrivals(node).is_exponential):
        law = topology.arrivals(node)
        excess = size**2 * profiles.excess_spectrum(arrival_law(law), frequencies) + (
            size**2 + variance - size
        )
        excess *= law.rate
        return Local(
            passing, passing, excess[:, None], np.zeros(1), np.array([zero, zero, excess, zero, zero])
        )
    return Local(
        passing,
        passing[:, :, :0],
        zero[:, None][:, :0],
        zero[:0],
        np.array([abs(following) ** 2, zero, zero, zero, zero]),
    )


def _queue(queue: Queue, rates: Array, streams: Streams, frequencies: Array) -> Local:
    gain, work, own = streams.filters[queue].gain, _work(queue, rates), queue.own_shape()
    throughput = float(queue.traffic.offered[queue.rows] @ queue.traffic.fates[queue.rows, SERVED])
    kept = min(throughput / rates.sum(), 1.0)
    loads = sums(queue.ranks, rates * work)
    slowness = 1j * frequencies[:, None] / _relaxations(queue, loads, streams)
    tail = min(rates.sum() / queue.most_throughput, 1.0) * queue.saturation * (not queue.ranks.any())
    tail *= gain
    linear = 1 + (1 - tail) * slowness
    following = 2 / (linear * (1 + np.sqrt(1 + 4 * tail * slowness / linear**2)))

    def responses(
        work: Array, ranks: Rows, following: Complex, late: Complex | None = None
    ) -> tuple[Complex, Complex]:
        """Of the outputs, to each class's arrivals and to more work in each class's service.

        A change in the mix of the classes that brings no more work comes out as `late` as their jobs do.
        """
        jobs = (rates / sums(ranks, rates * work)[ranks])[:, None]
        before = np.pad(following, ((0, 0), (1, 0)))[:, ranks, None]
        done = jobs * (
            following[:, ranks, None] * (ranks <= ranks[:, None]) - before * (ranks < ranks[:, None])
        )
        within = jobs * (ranks == ranks[:, None])
        mix, spilled = np.eye(len(ranks)) - within * work, (1 - gain) * done
        leaving = mix if late is None else mix @ (late[:, :, None] * mix)
        return (
            np.concatenate([kept * leaving + gain * done * work, (1 - kept) * mix + spilled * work], axis=1),
            np.concatenate([gain * done - within, spilled], axis=1),
        )

    responding = queue.visits.response(queue.traffic)[queue.rows]
    late = np.asarray(1 / (1 + 1j * np.outer(frequencies, responding)), complex)
    passing, serving = responses(work, queue.ranks, following, late)
    weight = throughput * queue.saturation
    size = queue.batch_size
    service = weight * (size * profiles.excess_spectrum(own.law(size * queue.mean), frequencies) + (size - 1))
    last = following[:, -1]
    folded = np.array(
        [
            abs(gain * last) ** 2,
            abs((1 - gain) * last) ** 2,
            abs(1 - gain * last) ** 2 * service,
            abs((1 - gain) * last) ** 2 * service,
            service,
        ]
    )
    if not queue.ranks.any() and np.abs(work - 1).max() < 1e-9:
        return Local(passing, serving[:, :, :1], service[:, None], np.ones(1), folded)
    # Poisson arrivals and exponential service, here and in a twin whose classes are alike.
    twin_passing, twin_serving = responses(np.ones(len(work)), 0 * queue.ranks, following[:, -1:])
    shares = rates / rates.sum()
    spread = shares * work**2 * (np.maximum(queue.scvs, 0.1) if not queue.shared else 1.0) + 1e-12
    within = throughput + service - throughput * (shares @ work**2 - 1)
    one = np.ones((len(frequencies), 1))
    power = np.concatenate(
        [one * kept * rates, -one * kept * rates, within[:, None] * spread / spread.sum(), -one * throughput],
        axis=1,
    )
    own_passing, _ = responses(work, queue.ranks, following)
    noise = np.concatenate([own_passing, twin_passing, serving, twin_serving[:, :, :1]], axis=2)
    return Local(passing, noise, power, np.concatenate([work, np.ones(2 * len(work) + 1)]), folded)


def _turns(traffic: Traffic, frequencies: Array) -> tuple[Array, Array]:
    """Taking turns removes the noise of routing by chance: its direction among the rows, and its power."""
    links = np.flatnonzero(traffic.turns > 1)
    directions, power = np.zeros((len(traffic.places), len(links))), np.zeros((len(frequencies), len(links)))
    for column, (link, flow) in enumerate(zip(links, traffic.flows(links), strict=True)):
        fellows, count = links[traffic.origins[links] == traffic.origins[link]], min(traffic.turns[link], 20)
        directions[traffic.targets[fellows], column] = (fellows == link) - 1 / traffic.turns[fellows]
        power[:, column] = (
            flow
            * profiles.excess_spectrum(Moments(1 / max(flow, 1e-200), scv=1 / count), frequencies)
            / (1 - 1 / count)
        )
    return directions, power


def _responses(
    routing: sparse.csr_array,
    parts: Sequence[Part],
    locals_: Sequence[Local],
    columns: Sequence[Rows],
    turns: Array,
    chunk: slice,
) -> Complex:
    """Of the arrivals at each row to each noise, at some frequencies, as one sparse system."""
    size, count = routing.shape[0], len(locals_[0].power[chunk])
    shift = np.arange(count)[:, None, None]

    def outputs(
        blocks: Sequence[Complex], inputs: Sequence[Rows], stride: int, width: int
    ) -> sparse.csr_array:
        entries = [
            [
                array.ravel()
                for array in np.broadcast_arrays(
                    block[chunk],
                    2 * size * shift + np.r_[part.rows, size + part.rows][:, None],
                    stride * shift + own,
                )
            ]
            for part, block, own in zip(parts, blocks, inputs, strict=True)
        ]
        values, rows, places = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, places)), shape=(2 * size * count, width))

    routed = sparse.kron(sparse.eye_array(count), routing, "csr")
    # The leak keeps it regular where closed jobs circle without ever meeting a queue that holds them up.
    system = (1 + 1e-9) * sparse.eye_array(size * count) - routed @ outputs(
        [local.passing for local in locals_], [part.rows for part in parts], size, size * count
    )
    injected = (
        routed @ outputs([local.noise for local in locals_], columns, 0, sum(map(len, columns)))
    ).toarray()
    solved = splu(system.tocsc()).solve(np.hstack([injected, np.tile(turns, (count, 1))]))
    return np.asarray(solved.reshape(count, size, -1))


def _independent(
    traffic: Traffic,
    parts: Sequence[Part],
    locals_: Sequence[Local],
    links: Rows,
    shares: Array,
    turns: Array,
    turn_power: Array,
) -> Array:
    """By frequency and part: the excess of arrivals and service if each stream is folded and independent."""
    number = numbers_by_row(parts)
    count, origins = len(parts), traffic.origins[links]
    folded = np.array([local.folded for local in locals_]).transpose(1, 2, 0)
    served = traffic.fates[:, SERVED]
    squares = []
    for is_served, out in (
        (True, traffic.offered * served + 1e-300),
        (False, traffic.offered * (1 - served) + 1e-300),
    ):
        weights = (
            shares
            * ((traffic.streams[links] == SERVED) == is_served)
            * (out / sums(number, out)[number])[origins]
        )
        squares.append(
            sparse.csr_array(
                (weights, (number[traffic.targets[links]], number[origins])), shape=(count, count)
            ).power(2)
        )
    by_part = sparse.csr_array((np.ones(len(number)), (number, np.arange(len(number))))) @ turns
    added = (squares[0] @ folded[2].T + squares[1] @ folded[3].T).T + turn_power @ (by_part**2).T
    same = sparse.eye_array(len(added))
    passing = sum(
        sparse.kron(same, squares[k], "csr") @ sparse.diags_array(folded[k].ravel()) for k in (0, 1)
    )
    arriving = splu((sparse.eye_array(added.size) * (1 + 1e-9) - passing).tocsc()).solve(added.ravel())
    return np.asarray(arriving.reshape(added.shape) + folded[4])


def _bias(queue: Queue, rates: Array, cross: Complex, streams: Streams, frequencies: Array) -> Bias:
    """`cross` is the excess cross-spectrum of the classes' arrivals."""

    def more_jobs(work: Complex | Array, counted: NDArray[np.bool_], relaxations: Array) -> Array:
        """By class: the counted arrivals before its own (after, for a negative rate), as they fade."""
        kernel = frequencies[:, None] / (relaxations + 1j * frequencies[:, None])
        seen = ((cross.conj() * counted) @ work[..., None])[:, :, 0]
        return np.asarray((kernel * seen).real.sum(axis=0) / kernel.real.sum(axis=0) / (2 * rates))

    work, ranks = _work(queue, rates), queue.ranks
    loads, not_after = sums(ranks, rates * work), ranks <= ranks[:, None]
    found = more_jobs(work, not_after, _relaxations(queue, loads, streams)[ranks])
    if not ranks.any():
        return Bias(found, found)
    felt, waits = _felt_work(queue, rates, frequencies), queue.visits.wait[queue.rows] + 1e-100 * queue.mean
    # A closed queue that never idles still clears, since its jobs are few.
    idle = np.maximum(_idle_shares(queue, loads), tuned.CLOSED_CLEARING / queue.populations.sum())
    clearing = tuned.RANK_CLEARING * queue.most_throughput * idle**2
    overtaking = -tuned.OVERTAKING * max(queue.all_busy, 1e-9) / waits
    before = more_jobs(felt, not_after, clearing[ranks] + 1e-3 * frequencies[0])
    return Bias(found, before + more_jobs(felt, ranks < ranks[:, None], overtaking))
