"""Shares paths out among trips. The split depends on the plans alone, never on the workers."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

from vixbounds.engine.procedures import Procedure
from vixbounds.engine.quasi import Block, blocks_of
from vixbounds.engine.randomness import Key
from vixbounds.engine.trips import LONGEST_WORK, Trip, walk_work
from vixbounds.methods.adaptive.work import PathWork

_T = TypeVar("_T")
_Target = TypeVar("_Target")

_TRIP_WORK = 0.4 * LONGEST_WORK  # blocks are gathered up to this
_SHARES = 16  # a round splits into at least this many trips, if it has the blocks


def split(
    summing: Callable[[Sequence[Block], Mapping[int, _Target]], Procedure[_T]],
    targets: Sequence[_Target],
    wanted: Sequence[range],
    work: Sequence[PathWork],
    key: Key,
    block: int,
) -> Iterator[Trip[_T]]:
    """Trips that give each expiry the range of paths that it wants, in blocks of at most `block` paths."""
    edges = sorted({edge for paths in wanted if paths for edge in (paths.start, paths.stop)})
    for start, stop in itertools.pairwise(edges):
        for group, each in _groups([i for i, paths in enumerate(wanted) if start in paths], work, block):
            chosen = {i: targets[i] for i in group}
            count = max(min(int(_TRIP_WORK / (block * each)), math.ceil((edges[-1] - edges[0]) / block / _SHARES)), 1)
            blocks = blocks_of(key, range(start, stop), block)
            while some := list(itertools.islice(blocks, count)):
                total = sum(walk_work(one.paths, each, 1) for one in some)
                yield Trip(functools.partial(summing, some, chosen), total)


def _groups(expiries: Sequence[int], work: Sequence[PathWork], block: int) -> Iterator[tuple[list[int], float]]:
    """Expiries that share a walk, with the work of one path for them. A group ends once a new walk is cheap."""
    group: list[int] = []
    own = 0.0
    for i in expiries:
        group.append(i)
        own += work[i].own
        if i == expiries[-1] or own > max(_TRIP_WORK / 6 / block, 2 * work[i].walk):
            yield group, work[i].walk + own
            group, own = [], 0.0
