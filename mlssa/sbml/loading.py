"""The public ways to get a `Model` from a file."""

from __future__ import annotations

import gc
import os
from typing import Literal

from mlssa.errors import ModelError
from mlssa.model.model import Model
from mlssa.sbml import sources
from mlssa.sbml.files.content import Content
from mlssa.sbml.limits import MAX_BYTES, TOO_LARGE
from mlssa.sbml.options import Options
from mlssa.sbml.screening.screen import screen


def examples() -> tuple[str, ...]:
    """List the models that come with mlssa.

    Returns:
        Their names, which `load` and the command accept.

    Examples:
        >>> import mlssa
        >>> "gene_expression" in mlssa.examples()
        True
    """
    return sources.EXAMPLES


def load(
    source: str | os.PathLike[str],
    *,
    system_size: float | Literal["auto"] | None = None,
    volume: float | None = None,
    negative_rates: str | None = None,
    combinatorial: bool = False,
    split_reversible: bool = True,
) -> Model:
    """Read a model from a file, from BioModels, or from the examples.

    Whatever had to be assumed is in the model's `notices`.

    Args:
        source: A path, a BioModels id such as `"BIOMD0000000010"`, or one of `examples()`. A file
            may be SBML, gzipped SBML, a COMBINE archive or Antimony text. An entry of BioModels
            is downloaded once, and then kept.
        system_size: The number of molecules in one unit of the file's substance, called Ω.
            Where the file's units give no usable size, `"auto"` puts the median species near 1,000
            molecules, so the noise then has no biological meaning. A number wins over `volume`.
        volume: The litres in the compartment that has the most species. A model in concentrations
            needs this or `system_size`, since noise depends on the number of molecules.
        negative_rates: What an irreversible reaction does when its law turns negative: raise an
            `"error"`, fire in `"reverse"`, or count as `"zero"`. The default is `"error"`, or what
            `Model.to_sbml` recorded in the file.
        combinatorial: True reads k·X² as k·X·(X−1) in a reaction that consumes two X, and likewise
            for higher orders. Other powers, such as Hill terms, stay as they are.
        split_reversible: True makes each reversible reaction a forward and a backward one. False
            ignores the file's reversible flags, and takes every law as written.

    Returns:
        The model, in which every species is a count of molecules.

    Raises:
        ModelError: If the file cannot be read, is invalid, or needs a volume.
        UnsupportedModelError: If it uses constructs that mlssa does not simulate. All are listed.

    Examples:
        This model has 2 µM of substrate, which in a femtolitre is 1,204 molecules:

        >>> import mlssa
        >>> mlssa.load("enzyme_cycle", volume=1e-15).initial["S"]
        1204
    """
    options = Options(system_size, volume, negative_rates, combinatorial, split_reversible)
    return _read(sources.find(source), options)


def loads(
    text_or_bytes: str | bytes,
    *,
    system_size: float | Literal["auto"] | None = None,
    volume: float | None = None,
    negative_rates: str | None = None,
    combinatorial: bool = False,
    split_reversible: bool = True,
) -> Model:
    """Read a model from text or bytes, as `load` reads one from a file.

    Args:
        text_or_bytes: SBML or Antimony text, or the bytes of any file that `load` reads.
        system_size: The molecules in one unit of the file's substance, or `"auto"`, as in `load`.
        volume: The litres in the compartment that has the most species, as in `load`.
        negative_rates: `"error"`, `"reverse"` or `"zero"`, as in `load`.
        combinatorial: Whether to read a mass-action k·X² as k·X·(X−1), as in `load`.
        split_reversible: False takes every law as written, as in `load`.

    Returns:
        The model, in which every species is a count of molecules.

    Raises:
        ModelError: If the content cannot be read, is invalid, or needs a volume.
        UnsupportedModelError: If it uses constructs that mlssa does not simulate.

    Examples:
        >>> import mlssa
        >>> sbml = mlssa.load("gene_expression").to_sbml()
        >>> mlssa.loads(sbml).species
        ('M', 'P', 'D')
    """
    options = Options(system_size, volume, negative_rates, combinatorial, split_reversible)
    if not isinstance(text_or_bytes, str | bytes | bytearray | memoryview):
        raise TypeError(
            f"loads() takes text or bytes, not {type(text_or_bytes).__name__}. "
            "For a path, use load()."
        )
    if len(text_or_bytes) > MAX_BYTES:
        raise ModelError(f"the content {TOO_LARGE}")
    if isinstance(text_or_bytes, str):
        text_or_bytes = text_or_bytes.encode(errors="replace")
    return _read(Content(bytes(text_or_bytes), "the content"), options)


def _read(content: Content, options: Options) -> Model:
    screened = screen(content)
    # Importing libsbml takes a quarter of a second, so it waits until there is SBML to read.
    from mlssa.sbml.translation import translate

    # Translation makes many objects and no garbage, so collecting would only add time.
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return translate(screened, options)
    finally:
        if was_enabled:
            gc.enable()
