"""The sections of a report on migration: each population, or a finder for many."""

import pandas as pd

from bayesmort.output.html import Section, fan_for_script
from bayesmort.output.plots import TITLES
from bayesmort.output.reports.projection import headline, plain_sections
from bayesmort.projection import Projection

_MOST_CHARTS = 6


def migration_sections(projection: Projection, summary: pd.DataFrame) -> list[Section]:
    if len(projection.populations) <= _MOST_CHARTS or "migration_rate" not in projection.history:
        return plain_sections(projection, summary)
    past, title = projection.history["migration_rate"], TITLES["migration_rate"]
    places = [
        {
            "name": name,
            "facts": "",
            "charts": [fan_for_script(title, rows, past["year"], past.sel(population=name).data)],
        }
        for name, rows in summary.groupby("population", sort=False)
    ]
    return [
        Section(
            "Find a population",
            "Each population is projected alone, so the world's migration need not sum to zero.",
            explorer={"places": places},
        ),
        Section("Every population", tables=[headline(projection, summary, 2)]),
    ]
