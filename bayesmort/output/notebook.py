"""What a fit and a projection show in a notebook, under their description."""

import html
from typing import Any

from bayesmort.output.html import image
from bayesmort.output.plots import fan_of, main_quantity
from bayesmort.output.reports.evidence import priors_table
from bayesmort.output.reports.projection import headline
from bayesmort.projection import Projection

_MOST_ROWS = 60


def fit_html(fit: Any) -> str:
    table = priors_table(fit.model.describe_priors(fit.data), fit.posterior)
    return table.to_html(index=False, border=0, max_rows=_MOST_ROWS) if len(table) else ""


def projection_html(projection: Projection) -> str:
    """Of the last population, which in the world's result is the world."""
    one = projection.sel(
        population=projection.populations[-1 if "World" in projection.populations else 0]
    )
    quantity = main_quantity(one)
    ages = one.trajectories["age"][:1].data if quantity == "rate" else None
    summary = one.summary("total" if quantity == "population" else quantity, ages=ages)
    drawn = image(fan_of(summary, one, quantity))
    chart = (
        f'<img alt="{html.escape(drawn["title"])}" src="data:image/svg+xml;base64,{drawn["data"]}">'
    )
    return chart + headline(one, summary).to_html(index=False, border=0)
