"""What every subcommand says on standard error, and how it ends."""

from __future__ import annotations

import codecs
import enum
import io
import re
import sys
import unicodedata
from collections.abc import Iterable

from mlssa.display.notices import needing_action, notes
from mlssa.errors import Notice


class Status(enum.IntEnum):
    DONE = 0
    FAILED = 1
    WRONG_USAGE = 2
    TARGET_NOT_REACHED = 3
    INTERRUPTED = 130
    PIPE_CLOSED = 141


_PYTHON_OPTION = re.compile(
    r"\b(system_size|volume|negative_rates|half_width|rtol|mse|method|tau0?|time_limit|bias_share)"
    r"""=(["']?)([\w.+-]*\w|)\2"""
)
_SPELLED = {
    "±": "+/-", "×": "x", "∞": "inf", "−": "-", "≤": "<=", "≥": ">=", "→": "->", "·": "*",
    "τ": "tau", "λ": "lambda", "ε": "epsilon", "Ω": "Omega", "µ": "u",
}  # fmt: skip


def show_error(message: str) -> None:
    print(f"mlssa: error: {with_flags(message)}", file=sys.stderr)


def show_warning(message: Warning | str, *_where: object, **_file: object) -> None:
    print(f"mlssa: warning: {with_flags(str(message))}", file=sys.stderr, flush=True)


def show_notices(notices: Iterable[Notice], *, every: bool = False) -> None:
    """Those that may need action. `every` adds the notes, where no printout will hold them."""
    notices = list(notices)
    for label, group in (("notice", needing_action(notices)), ("note", notes(notices) * every)):
        for notice in group:
            print(f"mlssa: {label}: {with_flags(notice.message)}", file=sys.stderr, flush=True)


def with_flags(message: str) -> str:
    """Give a remedy such as `volume=1e-15` as it is typed here: `--volume 1e-15`."""
    message = message.replace("split_reversible=False", "--no-split-reversible")
    return _PYTHON_OPTION.sub(lambda m: f"--{m[1].replace('_', '-')} {m[3]}".strip(), message)


def accept_any_encoding() -> None:
    """Spell out the characters that the terminal lacks, instead of failing on them."""
    codecs.register_error("mlssa.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mlssa.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLED.get(character) or unaccented or ascii(character)[1:-1], error.start + 1
