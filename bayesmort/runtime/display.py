"""How objects print in a terminal and in a notebook."""

import html
import textwrap
from collections.abc import Mapping


class Described:
    """Prints as a heading over a table of two columns."""

    def _description(self) -> tuple[str, Mapping[str, str]]:
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text(*self._description())

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: object, cycle: bool) -> None:
        printer.text(str(self))  # type: ignore[attr-defined]

    def _repr_html_(self) -> str:
        heading, rows = self._description()
        cell = '<td style="text-align:left;white-space:pre-line">{}</td>'
        body = "".join(
            f"<tr>{cell.format(html.escape(k))}{cell.format(html.escape(v))}</tr>"
            for k, v in rows.items()
        )
        return f"<strong>{html.escape(heading)}</strong><table>{body}</table>"


def as_text(heading: str, rows: Mapping[str, str]) -> str:
    width = max(map(len, rows), default=0)
    lines = [heading]
    for name, value in rows.items():
        wrapped = [
            part for line in value.splitlines() for part in textwrap.wrap(line, max(94 - width, 40))
        ]
        lines += [f"  {name if i == 0 else '':{width}}  {part}" for i, part in enumerate(wrapped)]
    return "\n".join(lines)
