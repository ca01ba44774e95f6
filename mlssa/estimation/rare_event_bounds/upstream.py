"""Which reactions can affect an id, through laws, counts, events or rate rules."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mlssa.checkpoints import checkpoint
from mlssa.codegen.system import System
from mlssa.model.expression import symbols_in


def upstream_channels(system: System, ids: Iterable[str]) -> NDArray[np.bool_]:
    network = system.network
    # What each reaction, event and rule changes, and the formulas that it depends on.
    links = [(c, [rate]) for c, rate in zip(network.changes, network.rates, strict=True)]
    for event in network.events:
        links.append((dict.fromkeys(event.at_once, 1), network.inline(event.formulas())))
    links += [({name: 1}, [rate]) for name, rate in (network.flows | network.peaks).items()]
    changers = defaultdict(list)
    for link, (changed, _) in enumerate(links):
        for name in changed:
            changers[name].append(link)
    used, pending = np.zeros(len(links), bool), list(ids)
    while pending:
        checkpoint()
        for link in changers.pop(pending.pop(), ()):
            if not used[link]:
                used[link], (changed, formulas) = True, links[link]
                # A reaction stops when it lacks what it consumes, whatever its law says.
                pending += [
                    *symbols_in(*formulas),
                    *(name for name in changed if changed[name] < 0),
                ]
    return used[system.origins]
