"""mlssa and the peers take turns on one workload, and their means are compared."""

from __future__ import annotations

import contextlib
import time
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from benchmarks.peers.adapters import PEERS, Adapter, mlssa_ways
from benchmarks.peers.remote import Remote
from benchmarks.peers.turns import Turn
from benchmarks.timing import Scale, timed
from benchmarks.workloads import NETWORKS, Unavailable, Workload

# The largest gap over as many as 2,500 species, some of them skewed, must pass by chance.
MOST_STANDARD_ERRORS = 6.0
_LONG_TIMEOUT = 300  # seconds, for a simulator without which the gain would mean nothing
_ENSEMBLE_PATHS, _LARGE_MODEL_PATHS = 512, 64
_HOPELESS = 3  # times the fastest peer's time, beyond which more turns would change nothing


@dataclass
class Entry:
    """One simulator's turns."""

    way: str = ""
    setup_seconds: float = 0.0  # with its trial paths
    turns: list[Turn] = field(default_factory=list)

    @property
    def whole(self) -> float:
        return min(turn.whole for turn in self.turns)

    @property
    def net(self) -> float:
        """Seconds a path."""
        return self.whole - min(turn.fixed for turn in self.turns)

    @property
    def counts(self) -> NDArray[np.float64]:
        return np.vstack([turn.counts for turn in self.turns])


@dataclass
class Race:
    ensemble: Entry = field(default_factory=Entry)
    single: Entry = field(default_factory=Entry)
    peers: dict[str, Entry] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    @property
    def fastest(self) -> str:
        if not self.peers:
            raise Unavailable("no peer ran it")
        return min(self.peers, key=lambda peer: self.peers[peer].net)

    @property
    def peer_seconds(self) -> float:
        return self.peers[self.fastest].net

    def disagreement(self, peer: str) -> float:
        """The largest gap between the peer's mean of a species and mlssa's, in standard errors."""
        ours, theirs = self.ensemble.counts, self.peers[peer].counts
        # The floor covers species that are too rare to have shown their variance.
        variance = np.maximum(np.maximum(ours.var(axis=0), theirs.var(axis=0)), 1)
        error = np.sqrt(variance * (1 / len(ours) + 1 / len(theirs)))
        return float(np.max(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / error))

    def leave_out(self, peer: str, reason: str) -> None:
        self.peers.pop(peer, None)
        self.left_out[peer] = reason


@cache
def race(work: Workload, scale: Scale) -> Race:
    with contextlib.ExitStack() as stack:

        def start(adapter: Adapter, timeout: float) -> Remote:
            return stack.enter_context(contextlib.closing(Remote(adapter, work, timeout)))

        smaller = race(NETWORKS[0], scale) if work is NETWORKS[1] else None
        result, remotes = Race(left_out=_not_worth_trying(smaller, scale) if smaller else {}), {}
        own = start(mlssa_ways, _LONG_TIMEOUT)
        own.call("way")  # wait for it, so that no set-up runs beside another
        for peer in [peer for peer in PEERS if peer not in result.left_out]:
            # Losing the likely winner to a slow set-up would flatter mlssa.
            likely = smaller is not None and peer == smaller.fastest
            remotes[peer] = start(PEERS[peer], _LONG_TIMEOUT if likely else scale.timeout)
            try:
                seconds, way = timed(partial(remotes[peer].call, "way"), time.perf_counter)
                result.peers[peer] = Entry(way, seconds)
            except Unavailable as reason:
                result.leave_out(peer, str(reason))
                remotes[peer].close()
        for _ in range(scale.rounds):
            paths = _LARGE_MODEL_PATHS if work.large else _ENSEMBLE_PATHS
            result.ensemble.turns.append(own.call("ensemble", 2 * scale.turn, paths))
            result.single.turns.append(own.call("single_paths", 3 * scale.turn))
            _peers_take_turns(result, remotes, scale)
    for peer in list(result.peers):
        if not (gap := result.disagreement(peer)) <= MOST_STANDARD_ERRORS:
            result.leave_out(peer, f"disagrees: a mean is {gap:.0f} standard errors from mlssa's")
    return result


def _peers_take_turns(result: Race, remotes: dict[str, Remote], scale: Scale) -> None:
    for peer, entry in list(result.peers.items()):
        if entry.turns and entry.net > _HOPELESS * result.peer_seconds:
            continue
        try:
            entry.turns.append(remotes[peer].call("ensemble", 2 * scale.turn, 1))
        except Unavailable as reason:
            result.leave_out(peer, str(reason))
            remotes[peer].close()


def _not_worth_trying(before: Race, scale: Scale) -> dict[str, str]:
    """The peers that would outlast their time on the larger network, to judge by the smaller."""
    return dict.fromkeys(before.left_out, "not tried: left out at a tenth of the size") | {
        peer: f"not tried: took {entry.setup_seconds:.0f} s to start at a tenth of the size"
        for peer, entry in before.peers.items()
        if 10 * entry.setup_seconds > scale.timeout and peer != before.fastest
    }
