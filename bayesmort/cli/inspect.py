from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli.groups import Reading, Without
from bayesmort.errors import InputError
from bayesmort.runtime.display import as_text


def run(
    *,
    file: Annotated[Path, Argument(help="A data file or a projection.nc.")],
    reading: Annotated[Reading, Without("name")],
    date: o.Date = None,
    draft: Annotated[
        Path | None,
        Option(metavar="FILE.toml", help="Write what was understood as a file for --layout."),
    ] = None,
) -> None:
    """Say what a file was understood to hold."""
    from bayesmort.data.tables.cells import is_netcdf

    if draft:
        return _write_draft(file, draft, reading, date)
    if is_netcdf(file) or (file / "projection.nc").exists():
        print(bm.load(file))
        return
    from bayesmort.data.inspection import describe

    print(as_text(str(file), describe(file, date=date, **reading.options)))


def _write_draft(file: Path, draft: Path, reading: Reading, date: str | None) -> None:
    from bayesmort.data.draft import draft_layout

    if draft.exists():
        raise InputError(f"{draft} exists, and may hold your edits. Remove it or choose another.")
    text, questions = draft_layout(file, reading.options, date)
    draft.write_text(text, encoding="utf-8")
    print(f"Wrote {draft}. Open questions, marked OPEN: {questions or 'none'}.")
    print(f"Check it with: bayesmort inspect {file} --layout {draft}")
