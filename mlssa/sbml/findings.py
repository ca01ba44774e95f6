"""Collect a file's obstacles and notices, so that each kind is reported once with all its cases."""

from __future__ import annotations

from collections.abc import Iterable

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

    def add_notices(self, notices: Iterable[Notice]) -> None:
        """Record notices that are already worded, such as those about an archive or an import."""
        for notice in notices:
            self.note(notice.code, notice.message)

    def include(self, other: Findings) -> None:
        for construct, elements in other._obstacles.items():
            self._obstacles.setdefault(construct, {}).update(elements)
        for notice, elements in other._notices.items():
            self._notices.setdefault(notice, {}).update(elements)

    @property
    def blocked(self) -> bool:
        return bool(self._obstacles)

    def notices(self) -> tuple[Notice, ...]:
        return tuple(
            Notice(code, message.replace("{}", listing(list(elements))) if elements else message)
            for (code, message), elements in self._notices.items()
        )

    def refusal(self, also: ModelError | None = None) -> UnsupportedModelError:
        """The error that lists every obstacle, and `also` a further fault of the file."""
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
        return UnsupportedModelError(
            "\n".join(lines),
            obstacles=obstacles,
            suggested_system_size=also.suggested_system_size if also else None,
            suggested_volume=also.suggested_volume if also else None,
        )
