"""Pairing heaps and lists, whose links are fields of the jobs or of their tickets.

A heap is ordered by `key` and then `tie` (Fredman, Sedgewick, Sleator and Tarjan, 1986).
"""

from typing import Any

import numpy as np

from queuecraft.network.compiled import called, inlined
from queuecraft.simulator.kernel.codes import (
    NONE,
)
from queuecraft.simulator.kernel.layout import Record, Records


@called
def meld(jobs: Records, root: np.uint32, other: np.uint32) -> np.uint32:
    a, b = jobs[root], jobs[other]
    if b.key < a.key or (b.key == a.key and b.tie < a.tie):
        root, other, a, b = other, root, b, a
    b.next, b.before = a.child, root
    jobs[a.child].before = other
    a.child = other
    return root


@called
def _meld_siblings(jobs: Records, first: np.uint32) -> np.uint32:
    pairs = NONE
    while first:
        pair, second = first, jobs[first].next
        first = NONE
        if second:
            first = jobs[second].next
            pair = meld(jobs, pair, second)
        jobs[pair].next = pairs
        pairs = pair
    root, pairs = pairs, jobs[pairs].next
    while pairs:
        pair, pairs = pairs, jobs[pairs].next
        root = meld(jobs, root, pair)
    return root


@inlined
def without(jobs: Records, root: np.uint32, index: np.uint32) -> np.uint32:
    """The root of a heap after taking a job out."""
    job = jobs[index]
    rest = _meld_siblings(jobs, job.child) if job.child else NONE
    if index == root:
        return rest
    if jobs[job.before].child == index:
        jobs[job.before].child = job.next
    else:
        jobs[job.before].next = job.next
    jobs[job.next].before = job.before
    return meld(jobs, root, rest) if rest else root


@inlined
def append(jobs: Records, first: np.uint32, last: np.uint32, index: np.uint32) -> tuple[Any, Any]:
    """The ends of a list after adding a job at its back."""
    jobs[index].next = NONE
    if not first:
        return index, index
    jobs[last].next = index
    return first, index


@called
def link(tickets: Records, node: Record, index: np.uint32, older: np.uint32, newer: np.uint32) -> None:
    """Put a job between two others in the list, by age, of those in service."""
    tickets[index].older, tickets[index].newer = older, newer
    tickets[older].newer = tickets[newer].older = index
    if not older:
        node.oldest = index
    if not newer:
        node.newest = index


@called
def unlink(tickets: Records, node: Record, index: np.uint32) -> None:
    older, newer = tickets[index].older, tickets[index].newer
    tickets[older].newer, tickets[newer].older = newer, older
    if not older:
        node.oldest = newer
    if not newer:
        node.newest = older
