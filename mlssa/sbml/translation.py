"""From screened SBML to a `Model`: check support, choose the system size, make the channels."""

from __future__ import annotations

import math
from dataclasses import replace

from mlssa.errors import ModelError, Notice
from mlssa.model.expression import mul, symbols_in
from mlssa.model.internal import make_model
from mlssa.model.model import Model
from mlssa.model.network import Labels, Network, NetworkEvent, Premise, float_noise
from mlssa.model.sbml_export.provenance import Provenance
from mlssa.sbml.channels.maker import ChannelMaker
from mlssa.sbml.child_process import call_in_child
from mlssa.sbml.counts.real_variables import settle_real_variables
from mlssa.sbml.counts.scaling import Scaled
from mlssa.sbml.counts.stoichiometry import Stoichiometry, apply_conversion_factors
from mlssa.sbml.counts.system_size import SizeChooser, SystemSize
from mlssa.sbml.findings import Findings
from mlssa.sbml.options import Options
from mlssa.sbml.reading.annotations import check_annotations
from mlssa.sbml.reading.document import LongCall, parse_document
from mlssa.sbml.reading.extraction import Extraction, FileModel
from mlssa.sbml.reading.hierarchy import flatten
from mlssa.sbml.screening.screen import Screened


def translate(screened: Screened, options: Options) -> Model:
    # Ctrl-C can end a child process at once. It takes half a second to start, so try here first.
    try:
        file, findings = _read(screened, brief=True)
    except LongCall:
        file, findings = call_in_child(_read, screened, label=screened.content.label)
    with findings.obstacles_first():
        settle_real_variables(file, findings)
        check_annotations(file, options.combinatorial, findings)
        apply_conversion_factors(file, findings)
        scaled = Scaled(file, 1.0)
        stoichiometry = Stoichiometry(scaled, findings)
        _check_initial_values(scaled)
        size = SystemSize(1.0, "")
        if options.sets_size or not file.provenance:
            size = SizeChooser(scaled, findings).choose(options.system_size, options.volume)
    findings.check()

    if size.value != 1:
        # The premises are formulas in counts, so they too depend on the size.
        scaled = Scaled(file, size.value)
        stoichiometry = Stoichiometry(scaled, findings)
    maker = ChannelMaker(scaled, options, findings)
    channels = tuple(maker.channels(stoichiometry.sides))
    kept = [Premise(scaled.formulas([p.holds])[0], p.description) for p in file.premises]
    size_notices = [Notice("system_size", size.reason)] if size.assumed else []
    network = replace(
        scaled.network,
        channels=channels,
        negative_rates=options.negative_rates or "error",
        system_size=size.value,
        system_size_reason=size.reason,
        notices=(*size_notices, *findings.notices()),
        premises=(*kept, *stoichiometry.premises, *maker.premises()),
        span=screened.content.span,
    )
    if file.provenance:
        network = _restore(network, file.provenance, options)
    return make_model(network, scaled.given)


def _read(screened: Screened, brief: bool = False) -> tuple[FileModel, Findings]:
    findings = Findings()
    with findings.obstacles_first():
        document = parse_document(screened, findings, brief)
        if "comp" in screened.packages:
            flatten(document, screened, findings, brief)
        return Extraction(document.getModel(), screened, findings).run(), findings


def _check_initial_values(unscaled: Scaled) -> None:
    network, values = unscaled.network, unscaled.values
    for id_, species in unscaled.file.species.items():
        size = values[species.compartment]
        if (species.means_concentration or species.concentration) and not 0 < size < math.inf:
            raise ModelError(
                f"species {id_!r} has a concentration, but its compartment "
                f"{species.compartment!r} has size {size:g}. Give it a positive size."
            )
    unsigned = () if network.signed_boundary else network.boundary
    amounts = {id_: values[id_] for id_ in (*network.species, *unsigned)}
    noise = float_noise(amounts.values())
    for id_, amount in amounts.items():
        if not -noise <= amount < math.inf:
            raise ModelError(
                f"species {id_!r} has the initial amount {amount:g}, which is no number of "
                "molecules. Give it a finite amount of 0 or more, or make it a parameter."
            )


def _with_sizes(event: NetworkEvent, provenance: Provenance) -> NetworkEvent:
    """Take out of its assignments the sizes that `to_sbml` multiplied into them."""
    made, sizes = dict(event.assignments), []
    for id_, formula in event.assignments:
        if (event.id, id_) in provenance.sized:
            factors = list(formula.args) if formula.op == "mul" else [formula]
            if places := [k for k, factor in enumerate(factors) if factor.op == "symbol"]:
                sizes.append((id_, factors.pop(places[-1])))
                made[id_] = mul(*factors)
    return replace(event, assignments=tuple(made.items()), sizes=tuple(sizes))


def _restore(network: Network, provenance: Provenance, options: Options) -> Network:
    """Give a model that `to_sbml` wrote, in counts, its settings back."""
    formulas = [
        *network.laws, *network.rules.values(), *network.initial_assignments.values(),
        *network.rate_rules.values(), *network.event_formulas,
    ]  # fmt: skip
    unused = {provenance.container}.difference(symbols_in(*formulas))
    network = replace(
        network,
        labels=Labels(network.labels.names, provenance.labels.time_unit),
        events=tuple(_with_sizes(event, provenance) for event in network.events),
        compartments=tuple(id_ for id_ in network.compartments if id_ not in unused),
        negative_rates=options.negative_rates or provenance.negative_rates,
        notices=(*provenance.notices, *network.notices),
    )
    if options.sets_size:
        return network  # The counts that were written are then read as amounts.
    saved = provenance.labels
    homes = {id_: home for id_, home in saved.homes.items() if {id_, home} <= network.ids.keys()}
    homeless = tuple(id_ for id_ in saved.homeless if id_ in network.rules)
    molarities = {id_: unit for id_, unit in saved.molarities.items() if id_ in homes}
    return replace(
        network,
        labels=replace(network.labels, homes=homes, homeless=homeless, molarities=molarities),
        system_size=provenance.system_size,
        system_size_reason=provenance.system_size_reason,
    )
