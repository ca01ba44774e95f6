"""From screened SBML to a `Model`: check support, choose the system size, make the channels."""

from __future__ import annotations

import math
from dataclasses import replace

from mlssa.errors import ModelError, Notice, UnsupportedModelError
from mlssa.model.expression import mul, symbols_in
from mlssa.model.internal import make_model
from mlssa.model.model import Model
from mlssa.model.network import Labels, Network, NetworkEvent, Premise, float_noise
from mlssa.model.sbml_export.provenance import Provenance
from mlssa.sbml.channels.maker import ChannelMaker
from mlssa.sbml.counts.constants import Constants
from mlssa.sbml.counts.conversion_factors import with_conversion_factors
from mlssa.sbml.counts.real_variables import with_real_variables
from mlssa.sbml.counts.scaling import Scaled
from mlssa.sbml.counts.system_size import SizeChooser, SystemSize
from mlssa.sbml.findings import Findings
from mlssa.sbml.options import Options
from mlssa.sbml.reading.annotations import check_annotations
from mlssa.sbml.reading.document import parse_document
from mlssa.sbml.reading.extraction import FileModel, extract
from mlssa.sbml.reading.hierarchy import flatten
from mlssa.sbml.reading.interruptible import interruptible
from mlssa.sbml.reading.support import check_packages, check_structure
from mlssa.sbml.screening.annotations import Annotation
from mlssa.sbml.screening.screen import Screened


def translate(screened: Screened, options: Options) -> Model:
    findings = Findings()
    findings.add_notices(screened.content.notices)
    try:
        return _translate(screened, options, findings)
    except UnsupportedModelError:
        raise
    except ModelError as error:
        if not findings.blocked:
            raise
        # Any other fault, such as a missing amount in a flux model, may just follow from these.
        raise findings.refusal(error if error.suggested_system_size else None) from None


def _translate(screened: Screened, options: Options, findings: Findings) -> Model:
    file, provenance, annotations = _read(screened, findings)
    file = with_real_variables(file, provenance, findings)
    check_annotations(annotations, file, options.combinatorial, findings)
    file = with_conversion_factors(file, findings)
    unscaled = Scaled(file, 1.0)
    constants = Constants(file, unscaled, findings)
    sides = [constants.sides(reaction) for reaction in file.reactions]
    _check_initial_values(file, unscaled)
    recorded = None if options.sets_size else provenance
    size = SystemSize(1.0, "") if recorded else _choose_size(file, unscaled, options, findings)
    if findings.blocked:
        raise findings.refusal()

    scaled = unscaled
    if size.value != 1:
        # The premises are formulas in counts, so they too depend on the size.
        scaled = Scaled(file, size.value)
        constants = Constants(file, scaled, findings)
        sides = [constants.sides(reaction) for reaction in file.reactions]
    maker = ChannelMaker(file, scaled, options, findings)
    channels = tuple(
        channel
        for reaction, side, law in zip(file.reactions, sides, scaled.laws(), strict=True)
        for channel in maker.channels(reaction.id, *side, law, reaction.reversible)
    )
    kept = [Premise(scaled.formulas([p.holds])[0], p.description) for p in file.premises]
    size_notices = [Notice("system_size", size.reason)] if size.assumed else []
    network = replace(
        scaled.network,
        channels=channels,
        negative_rates=options.negative_rates or "error",
        system_size=size.value,
        system_size_reason=size.reason,
        notices=(*size_notices, *findings.notices()),
        premises=(*kept, *constants.premises, *maker.premises()),
        span=screened.content.span,
    )
    if provenance:
        network = _restore(network, provenance, options)
    return make_model(network, scaled.given)


@interruptible
def _read(
    screened: Screened, findings: Findings
) -> tuple[FileModel, Provenance | None, list[Annotation]]:
    check_packages(screened, findings)
    document = parse_document(screened, findings)
    is_hierarchy = "comp" in screened.packages
    if is_hierarchy:
        flatten(document, screened, findings)
    provenance = None if is_hierarchy else Provenance.from_records(screened.provenance)
    check_structure(document.getModel(), findings)
    file = extract(document.getModel(), screened.stand_ins, provenance, findings)
    return file, provenance, screened.annotations  # a child process adds those of submodels


def _check_initial_values(file: FileModel, unscaled: Scaled) -> None:
    network, values = unscaled.network, unscaled.values
    for id_, species in file.species.items():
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


def _choose_size(
    file: FileModel, unscaled: Scaled, options: Options, findings: Findings
) -> SystemSize:
    chooser = SizeChooser(file, unscaled, findings)
    chooser.note_mixed_units()
    if options.volume is not None and options.system_size not in (None, "auto"):
        findings.note("volume_ignored", "volume= was ignored, because system_size= was given too.")
    return chooser.choose(options.system_size, options.volume)


def _with_sizes(event: NetworkEvent, provenance: Provenance) -> NetworkEvent:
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
    # With another size, the counts that were written are the file's amounts.
    homes = {} if options.sets_size else provenance.homes
    homes = {id_: home for id_, home in homes.items() if {id_, home} <= network.ids.keys()}
    homeless = () if options.sets_size else provenance.homeless
    homeless = tuple(id_ for id_ in homeless if id_ in network.rules)
    molarities = {id_: unit for id_, unit in provenance.molarities.items() if id_ in homes}
    network = replace(
        network,
        labels=Labels(network.labels.names, provenance.time_unit, homes, homeless, molarities),
        events=tuple(_with_sizes(event, provenance) for event in network.events),
        compartments=tuple(id_ for id_ in network.compartments if id_ not in unused),
        negative_rates=options.negative_rates or provenance.negative_rates,
        notices=(*provenance.notices, *network.notices),
    )
    if options.sets_size:
        return network
    return replace(
        network,
        system_size=provenance.system_size,
        system_size_reason=provenance.system_size_reason,
    )
