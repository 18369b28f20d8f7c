"""The cost model of docs/clusters.md: checked on this machine, and then evaluated for one that it does not have."""

import math
import pickle
from dataclasses import dataclass

import numpy as np

import mpirdmd
from mpirdmd.runtime.communicator import Communicator

from .harness import best, launch, table, world
from .in_memory import fit_seconds, rates
from .synthetic import RANK, SHAPES, label, own_rows

_SAMPLE_SWEEPS = 0.2  # two sweeps of a 16th of the rows, and the look at the worst rows
_NORMS = 1.15  # the last sweep also measures the rows, and keeps X Z
_TRIPS = 24  # up and down the tree, most of them with a few bytes
_MATRICES = 8  # of width by snapshots, that those trips carry
_RADIX, _UNIT_BYTES = 4, 16e6  # of the exchange of decoded rows


@dataclass(frozen=True)
class Machine:
    """Flops a second in a sweep, seconds for a message, and its bytes a second."""

    flops: float
    latency: float
    bandwidth: float

    def seconds(self, rows: int, snapshots: int, width: int, ranks: int, blocks: int) -> tuple[float, float, float]:
        """The tall work, the small matrices and the messages of a default fit that needs one sweep."""
        tall = (_NORMS + _SAMPLE_SWEEPS) * 4 * rows * snapshots * width / ranks / self.flops
        small = 400 * snapshots * width**2 * (1 + blocks / ranks) / self.flops
        trip = 2 * math.ceil(math.log2(ranks))
        return (
            tall,
            small,
            trip * (_TRIPS * self.latency + _MATRICES * 8 * snapshots * width / self.bandwidth),
        )

    def exchange_seconds(self, slab_bytes: float, members: int) -> float:
        """Handing on the rows of snapshots that a group of so many ranks decodes in turn, a unit at a time."""
        steps = math.ceil(math.log(members, _RADIX) - 1e-9)
        messages = slab_bytes / _UNIT_BYTES * steps * (_RADIX - 1)
        return steps * (1 - 1 / _RADIX) * slab_bytes / self.bandwidth + messages * self.latency


def network() -> tuple[float, float]:
    communicator, large = Communicator.of(None), np.ones(10**5)
    short, long = (
        best(lambda v=value: communicator.reduce(lambda: v, lambda a, b: a), 200)[0] / 2 for value in (None, large)
    )
    return short, large.nbytes / (long - short)


def traffic() -> tuple[int, float]:
    """How many messages rank 0 sends in a fit with the tree, and how many small matrices they amount to."""
    X, send, sizes = own_rows(16_000, 500, "float64"), Communicator._send, []
    Communicator._send = lambda self, value, to: (sizes.append(len(pickle.dumps(value))), send(self, value, to))
    mpirdmd.rdmd(X, RANK, blocks=world().size, combine="tree")
    return len(sizes), sum(sizes) / (8 * 500 * (RANK + 10))


def model() -> None:
    width, links = RANK + 10, launch(network, ranks=2)
    rows = []
    for shape in SHAPES:
        here = Machine(launch(rates, shape, ranks=2, threads=1)[0], *links)
        modelled = sum(here.seconds(*shape[:2], width, 2, 2))
        rows.append([label(*shape), modelled, launch(fit_seconds, shape, {"blocks": 2, "combine": "tree"}, ranks=2)])
    table("The model against 2 ranks here", ["Seconds", "Model", "Measured"], rows)
    rows = [[ranks, *launch(traffic, ranks=ranks)] for ranks in (2, 4, 16)]
    table("What rank 0 sends, counted", ["Ranks", "Messages", "Matrices of l by m"], rows)

    cluster, rows = Machine(20e9, 1e-4, 1e9), []
    for ranks in (100, 1000, 10_000):
        parts = cluster.seconds(10**9, 10_000, 50, ranks, 10**9 // 25_000)
        members = max(math.ceil(8 * 10**6 / (10**9 / ranks)), 1)  # that share 8 chunks of a million points
        reading, exchange = 4e13 / min(2e8 * ranks, 2e11), cluster.exchange_seconds(4e13 / ranks, members)
        rows.append([f"{ranks:,}", *(f"{seconds:.1f}" for seconds in parts), f"{reading:.0f}", f"{exchange:.0f}"])
    head = ["Ranks", "Tall work, s", "Small matrices, s", "Messages, s", "Reading, s", "Exchange, s"]
    table("A model, not a measurement: 40 TB, l = 50, 200 MB/s a rank up to 200 GB/s", head, rows)
