"""The report of the analyses of past mortality."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayesmort.demography.lifespan import RECTANGULARIZATION
from bayesmort.diagnostics.analysis import Analysis
from bayesmort.errors import listing
from bayesmort.output.html import Section, page
from bayesmort.output.plots import COLOURS, PALETTE, canvas, legend

_INDEX_NAMES = [
    "fixed rectangle",
    "fastest decline",
    "sharpest corner",
    "quickest plateau",
    "prolate index",
    "interquartile range",
]


def analysis_report(analysis: Analysis) -> str:
    text = (
        "PH and LC describe improvement as a decline of the rate at each age; HS, HL and LD as a "
        "shift of the curve to older ages. rmse is the misfit of log rates at 50 to 99, and "
        "rmse_old at 75 to 99. outside_old is the share of those cells outside a 99.99% binomial "
        "interval."
    )
    verdicts = [f"{name}. {verdict}" for name, verdict in analysis.verdicts.items()]
    sections = [Section("Declining or shifting?", text, items=verdicts, tables=[analysis.fit])]
    for position, ((population, sex), modes) in enumerate(
        analysis.modal_age.groupby(["population", "sex"], sort=False)
    ):
        own = analysis.surfaces.sel(population=population, sex=sex)
        limit = float(abs(own["residual"]).quantile(0.98))
        charts = [
            _surface(own["residual"].sel(model=model), f"{model}: log rate less its fit", limit)
            for model in own["model"].to_numpy()
        ]
        charts += [
            _surface(own["rho"], "ρ: yearly fall of the log rate"),
            _surface(own["tau"], "τ: yearly shift, in years of age"),
        ]
        charts += [_outside(own), _modal_parts(modes)]
        sections.append(Section(f"{population}, {sex}", charts=charts, folded=position > 0))
    shapes = analysis.rectangularization.merge(analysis.modal_age)
    for population, table in shapes.groupby("population", sort=False):
        titles = {"modal_age": "Modal age at death"} | {
            k: f"{k}: {v}" for k, v in zip(RECTANGULARIZATION, _INDEX_NAMES, strict=True)
        }
        sections.append(
            Section(
                f"{population}: the shape of survival",
                charts=[_by_year(table, *each) for each in titles.items()],
            )
        )
    lead = "Deterministic analyses of past mortality, after Ishii (2008, 2014)."
    title = f"Mortality analysis: {listing(analysis.surfaces['population'].to_numpy(), 3)}"
    return page(title, lead, "", True, [*sections, Section("Notes", items=analysis.notes)])


def _surface(values: xr.DataArray, title: str, limit: float | None = None) -> Figure:
    figure, axes = canvas(title)
    limit = limit or float(abs(values).quantile(0.98))
    mesh = axes.pcolormesh(
        values["year"],
        values["age"],
        values.T,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        rasterized=True,
    )
    figure.colorbar(mesh)
    axes.set(ylabel="Age")
    return figure


def _outside(own: xr.Dataset) -> Figure:
    figure, axes = canvas("Share of years outside the binomial interval")
    for model, colour in zip(("LC", "LD"), PALETTE, strict=False):
        axes.plot(
            own["age"], own["outside"].sel(model=model).mean("year"), color=colour, label=model
        )
    axes.set(xlabel="Age", ylim=(-0.02, 1))
    legend(axes)
    return figure


def _modal_parts(modes: pd.DataFrame) -> Figure:
    figure, axes = canvas("Change of the modal age (years), by cause")
    modes = modes.dropna(subset="change")
    decades = modes.groupby((modes["year"] - 1) // 10)
    labels = [f"{years.min() - 1}-\n{years.max()}" for _, years in decades["year"]]
    for i, part in enumerate(("shift", "compression", "remainder")):
        axes.bar(
            np.arange(len(labels)) + (i - 1) / 4,
            decades[part].sum(),
            0.25,
            color=PALETTE[i],
            label=part,
        )
    axes.set_xticks(range(len(labels)), labels)
    legend(axes)
    return figure


def _by_year(table: pd.DataFrame, column: str, title: str) -> Figure:
    figure, axes = canvas(title, size=(5.2, 2.8))
    for sex, rows in table.groupby("sex"):
        axes.plot(rows["year"], rows[column], color=COLOURS[sex], label=sex)
    legend(axes)
    return figure
