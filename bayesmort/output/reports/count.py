"""What the report on a count model adds: maps of its residuals, and its cohort effects."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayesmort.output.html import Section
from bayesmort.output.plots import COLOURS, canvas, draw_bands, legend
from bayesmort.projection import Projection
from bayesmort.projection.summary import summarise

_TEXT = (
    "Red cells had more deaths than the model gives them, and blue ones fewer. Residuals should "
    "look like noise within ±2: a diagonal stripe is a cohort that the model has missed."
)


def count_sections(one: Projection, folded: bool) -> list[Section]:
    if "residual" not in one.details:
        return []
    charts = [_residuals(each) for each in one.details["residual"].isel(population=0)]
    charts += [_cohorts(one)] if "c" in one.trajectories and "c" in one.posterior else []
    return [
        Section(f"{one.populations[0]}: the fit, by age and year", _TEXT, charts, folded=folded)
    ]


def _residuals(residual: xr.DataArray) -> Figure:
    figure, axes = canvas(f"Deviance residuals, {residual['sex'].item()}")
    reach = max(3.0, float(np.nanquantile(np.abs(residual), 0.95)))
    cells = residual["year"], residual["age"], residual.T
    mesh = axes.pcolormesh(*cells, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True)
    figure.colorbar(mesh, ax=axes, extend="both")
    axes.set(ylabel="Age")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure


def _cohorts(one: Projection) -> Figure:
    figure, axes = canvas("Cohort effects, estimated and projected")
    for sex in one.trajectories["sex"].to_numpy().tolist():
        past = one.posterior["c"].sel(sex=sex).isel(population=0).dropna("cohort", how="all")
        past = xr.DataArray(
            past.data.reshape(-1, past.sizes["cohort"]),
            {"year": past["cohort"].data},
            ("draw", "year"),
        )
        future = one.trajectories["c"][0].sel(sex=sex).reset_coords(drop=True).compute()
        last = one.details["residual"][0].sel(sex=sex).dropna("year", how="all")["year"][-1]
        future["year"] = future["year"].data - last.item() + past["year"][-1].item()
        table = summarise("c", [past, future])
        draw_bands(axes, table["year"], table, COLOURS[sex], sex)
    axes.axvline(past["year"][-1].item(), color="0.4", linestyle="--", linewidth=0.8)
    axes.set(xlabel="Year of birth")
    legend(axes)
    return figure
