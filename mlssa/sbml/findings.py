"""Collect a file's obstacles and notices, so that each kind is reported once with all its cases."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from mlssa.errors import MOST_LISTED, ModelError, Notice, UnsupportedModelError, listing


class Findings:
    def __init__(self) -> None:
        self._obstacles: dict[str, dict[str, None]] = {}
        self._notices: dict[tuple[str, str], dict[str, None]] = {}

    def refuse(self, construct: str, element: str) -> None:
        """Record that `element` uses a construct which mlssa does not simulate."""
        self._obstacles.setdefault(construct, {})[element] = None

    def note(self, code: str, message: str, element: str = "") -> None:
        """Record an assumption. "{}" in the message stands for the elements that it concerns."""
        elements = self._notices.setdefault((code, message), {})
        if element:
            elements[element] = None

    def notices(self) -> tuple[Notice, ...]:
        return tuple(
            Notice(code, message.replace("{}", listing(list(elements))) if elements else message)
            for (code, message), elements in self._notices.items()
        )

    @contextlib.contextmanager
    def obstacles_first(self) -> Iterator[None]:
        """Report the obstacles in place of a later error, which may only follow from them."""
        try:
            yield
        except ModelError as error:
            self.check(error if error.suggested_system_size else None)
            raise

    def check(self, also: ModelError | None = None) -> None:
        """Raise the obstacles, if there are any. `also` is a further fault to mention."""
        if not self._obstacles:
            return
        obstacles = [
            f"{construct}: {listing(list(elements), MOST_LISTED)}"
            for construct, elements in self._obstacles.items()
        ]
        lines = [
            "the model uses what mlssa does not simulate:",
            *(f"  - {obstacle}" for obstacle in obstacles),
            "Rewrite these parts as reactions, assignment rules, rate rules or events.",
            *([f"Also, {also}"] if also else []),
        ]
        raise UnsupportedModelError(
            "\n".join(lines),
            obstacles=obstacles,
            suggested_system_size=also.suggested_system_size if also else None,
            suggested_volume=also.suggested_volume if also else None,
        ) from None
