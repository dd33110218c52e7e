"""The sections of a report on life expectancy: each population, or a finder for many."""

import pandas as pd
from matplotlib.figure import Figure

from bayesmort.output.html import Section, listed
from bayesmort.output.plots import COLOURS, canvas
from bayesmort.output.reports.projection import mortality_sections
from bayesmort.projection import Projection
from bayesmort.projection.periods import period_length
from bayesmort.projection.rates_on_demand import FEW_POPULATIONS

_BANDS = ["median", "lower80", "upper80", "lower95", "upper95"]


def life_expectancy_sections(projection: Projection, summary: pd.DataFrame) -> list[Section]:
    if len(projection.populations) <= FEW_POPULATIONS:
        return mortality_sections(projection, summary)
    sexes, year = summary["sex"].unique().tolist(), summary["year"].max()
    past, table = projection.history["e0"], pd.DataFrame()
    for sex in sexes:
        last = summary.query("sex == @sex and year == @year").set_index("population")
        observed = pd.DataFrame(past.sel(sex=sex).to_pandas()).ffill(axis=1).iloc[:, -1]
        table[f"{sex}, last observed"] = observed.map("{:.1f}".format)
        table[f"{sex}, {year}"] = last.apply(
            lambda row: "{median:.1f} ({lower80:.1f} to {upper80:.1f})".format(**row), axis=1
        )
    places = [
        {
            "name": name,
            "facts": "; ".join(f"{k}: {v}" for k, v in table.loc[name].items()).capitalize() + ".",
            "sexes": [
                {
                    "sex": sex,
                    "fan": listed(rows.loc[rows["sex"] == sex, _BANDS].T),
                    "e0": listed(past.sel(population=name, sex=sex)),
                }
                for sex in sexes
            ],
        }
        for name, rows in summary.groupby("population", sort=False)
    ]
    years = listed(projection.trajectories["year"])
    text = "A five-year period is named by its middle year. " * (period_length(projection) == 5)
    text += f"Results for {FEW_POPULATIONS} populations or fewer show death rates by age too."
    return [
        Section("Overview", text, [_overview(projection, summary, sex) for sex in sexes]),
        Section(
            "Find a population",
            "Life expectancy at birth, in years.",
            explorer={"years": years, "past": listed(past["year"]), "places": places},
        ),
        Section("Every population", "With 80% intervals.", tables=[table.reset_index()]),
    ]


def _overview(projection: Projection, summary: pd.DataFrame, sex: str) -> Figure:
    figure, axes = canvas(f"Every population, {sex}: history and median e0")
    medians = summary[summary["sex"] == sex].pivot(index="year", columns="population")["median"]
    past = projection.history["e0"].sel(sex=sex)
    axes.plot(past["year"], past.T, color="0.3", linewidth=0.5, alpha=0.3)
    axes.plot(medians, color=COLOURS[sex], linewidth=0.5, alpha=0.3)
    return figure
