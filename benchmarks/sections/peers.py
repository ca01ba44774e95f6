"""Every peer's time a path, and the evidence that it simulated the same model."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.peers.adapters import PEERS
from benchmarks.peers.race import MOST_STANDARD_ERRORS, race
from benchmarks.table import Row, Table, duration, row
from benchmarks.timing import Scale
from benchmarks.workloads import WORKLOADS, Workload


def tables(scale: Scale) -> Iterator[Table]:
    yield Table(
        "Time a path, net of the fixed cost a call",
        ["Model", *PEERS],
        [row(name, _times, work, scale) for name, work in WORKLOADS.items()],
        in_manual=False,
    )
    yield Table(
        "The largest gap between a peer's mean of any species and mlssa's, in standard errors "
        f"(the limit is {MOST_STANDARD_ERRORS:g})",
        ["Model", *PEERS],
        [row(name, _gaps, work, scale) for name, work in WORKLOADS.items()],
        in_manual=False,
    )


def _times(work: Workload, scale: Scale) -> Row:
    result = race(work, scale)
    cells = result.left_out | {
        peer: duration(entry.net) + (f" ({entry.way})" if entry.way else "")
        for peer, entry in result.peers.items()
    }
    return [cells[peer] for peer in PEERS]


def _gaps(work: Workload, scale: Scale) -> Row:
    result = race(work, scale)
    return [
        f"{result.disagreement(peer):.1f} (n = {len(result.peers[peer].counts):,})"
        if peer in result.peers
        else "left out"
        for peer in PEERS
    ]
