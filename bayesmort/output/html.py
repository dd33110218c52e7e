"""The offline HTML page that every report is, as sections of text, charts and tables."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesmort._version import __version__
from bayesmort.output.plots import number, readings
from bayesmort.projection.summary import interval_columns

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass
class Section:
    """`folded` sections start closed. `explorer` holds the data of the country finder."""

    heading: str
    text: str = ""
    charts: Sequence[Figure] = ()
    tables: Sequence[pd.DataFrame] = ()
    items: Sequence[str] = ()
    folded: bool = False
    explorer: Mapping[str, Any] = field(default_factory=dict)
    links: Mapping[str, str] = field(default_factory=dict)


def listed(values: Any) -> Any:
    """Figures for a script, with null for NaN."""
    values = np.asarray(values, float)
    found = values.round(3).astype(object)
    found[np.isnan(values)] = None
    return found.tolist()


def fan_for_script(
    title: str, rows: pd.DataFrame, years: Any, past: np.ndarray, unit: float = 1
) -> dict[str, Any]:
    """One chart of the finder: rows of a summary, and the `past` in those `years`."""
    bands = rows[list(interval_columns([80, 95]))].to_numpy().T / unit
    dots = np.column_stack([years, past / unit])
    return {
        "title": title,
        "years": listed(rows["year"]),
        "fan": listed(bands),
        "dots": listed(dots),
    }


def pairs(rows: Mapping[str, Any], left: str, right: str) -> pd.DataFrame:
    return pd.DataFrame({left: list(rows), right: [str(value) for value in rows.values()]})


def image(figure: Figure) -> dict[str, Any]:
    drawn = io.BytesIO()
    # Text stays text, so the browser's own fonts show names in any script.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayesmort"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            drawn, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
        )
    return {
        "data": base64.b64encode(drawn.getvalue()).decode(),
        "title": figure.axes[0].get_title("left"),
        "hover": readings(figure),
    }


def page(title: str, lead: str, verdict: str, trusted: bool, sections: Sequence[Section]) -> str:
    return _TEMPLATES.get_template("report.html").render(
        title=title,
        lead=lead,
        verdict=verdict,
        trusted=trusted,
        sections=[
            each
            for each in sections
            if each.text or each.charts or each.tables or each.items or each.explorer
        ],
        image=image,
        number=number,
        version=__version__,
    )
