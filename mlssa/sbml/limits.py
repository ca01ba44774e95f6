"""The sizes past which a file is refused. Each is far above what published models need."""

import itertools
import re

from mlssa.errors import ModelError

MAX_BYTES = 256 * 2**20  # of a file, a download, or what either unpacks to
MAX_PACKING = 3  # archives and gzip streams inside each other
MAX_ATTRIBUTE = 2**22  # characters in a value: libsbml takes quadratic time to read one
MAX_NESTING = 1000  # of elements or brackets
MAX_OPERANDS = 10_000  # of a sum or product: libsbml chains them, and recurses along the chain
MAX_CALL_DEPTH = 100  # of function definitions that call each other
MAX_EXPANSION = 300_000  # operations that the calls of function definitions expand to, in all
MAX_SUBMODELS = 2000  # instances in a comp model
MAX_SUBMODEL_DEPTH = 32  # and of Antimony's imports
# Antimony takes about 0.05 s for each kB of an ordinary model, and 20 s for the most submodels.
ANTIMONY_SECONDS = 60.0
ANTIMONY_SECONDS_PER_KB = 1.0

# A file's kind is told from this much of its start, which is more than any opening comment.
SNIFFED_BYTES = 2**18

TOO_LARGE = f"is larger than the limit of {MAX_BYTES // 2**20} MB. Is it the right file?"

_BRACKET = re.compile(r"[()]")
_OPERATOR = re.compile(r"[-+*/^!&|]")


def check_formula_size(formula: str, label: str) -> None:
    """For formulas in text, whose parsers in C++ recurse and could overflow their stack."""
    steps = (1 if bracket[0] == "(" else -1 for bracket in _BRACKET.finditer(formula))
    if any(depth > MAX_NESTING for depth in itertools.accumulate(steps)):
        raise ModelError(f"{label} nests brackets past the limit of {MAX_NESTING}. Simplify it.")
    if any(itertools.islice(_OPERATOR.finditer(formula), MAX_OPERANDS, None)):
        raise ModelError(f"{label} has a formula past the limit of {MAX_OPERANDS} terms. Split it.")
