"""The sections of a report that say why its figures can be trusted, or not."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayesmort.inference.priors import Prior
from bayesmort.output.html import Section, pairs
from bayesmort.output.plots import PALETTE, canvas, legend, number, on_hover
from bayesmort.projection import Projection

_MOST_ROWS, _RANKED, _RANK_BINS = 40, 6, 20
# Inches for the parameters' names.
_NAMES = 2.1
_SAMPLE = ("chain", "draw")


def evidence(projection: Projection) -> list[Section]:
    sections, posterior = [], projection.posterior
    if "share_below" in projection.details:
        columns = ["observed", "lower95", "upper95", "share_below"]
        dims = ["population", "sex", "index", "feature"]
        check = projection.details[columns].to_dataframe(dims).reset_index()
        odd = (abs(check["share_below"] - 0.5) > 0.475).sum()
        text = (
            f"Histories simulated from the fitted model are compared with the observed one. {odd} "
            f"of {len(check)} features lie outside their simulated 95% range, where chance alone "
            "would put about one in twenty."
        )
        heading = "Does the model resemble the past?"
        sections.append(Section(heading, text, tables=[check], folded=len(check) > 18))
    drawn = dict(_single_valued(projection.priors, posterior))
    if projection.priors:
        text = (
            "What the model assumed before it saw the data, and what it concluded. In the chart, a "
            "posterior that fills the grey band is the prior again, a short one is what the data "
            "say, and one at an edge is at odds with its prior."
        )
        table = priors_table(projection.priors, posterior)
        sections.append(Section("Priors", text, _against_priors(projection.priors, drawn), [table]))
    if projection.convergence.rhat is not None:
        text = (
            "R-hat near 1 means that independent chains of the sampler agree. The effective sample "
            "size (ESS) is how many independent draws they are worth. A divergence is a step that "
            f"failed. The worst figures over all parameters are: {projection.convergence.figures}."
        )
        text += " Where the chains agree, their lines in the chart are flat but for noise." * bool(
            drawn
        )
        sections.append(Section("Convergence", text, [_ranks(drawn)] if drawn else []))
    record = {
        "seed of the fit": projection.fit_seed,
        "seed of the projection": projection.seed,
        **projection.versions,
    }
    record |= {
        name: json.dumps(value, ensure_ascii=False)
        for name, value in projection.specification.items()
    }
    table = pairs(
        {k: value for k, value in record.items() if value is not None}, "setting", "value"
    )
    return [*sections, Section("How to repeat this run", tables=[table], folded=True)]


def _single_valued(
    priors: Mapping[str, str], posterior: xr.Dataset
) -> Iterator[tuple[str, np.ndarray]]:
    """Each term's draws (chain, draw). A term with a few labels gives a row for each."""
    for term in priors:
        name, _, label = term.rstrip("]").partition("[")
        if (values := posterior.get(name)) is None:
            continue
        for dim in values.dims[2:]:
            values = values.sel({dim: [label]}) if label in values[dim].data.tolist() else values
        dims = [dim for dim in values.dims if dim not in _SAMPLE and values.sizes[dim] > 1]
        if len(dims) > 1 or (dims and values.sizes[dims[0]] > 3):
            continue
        cells = values.transpose(..., *_SAMPLE).to_numpy().reshape(-1, *values.shape[:2])
        names = [f"{term}: {each}" for each in values[dims[0]].data] if dims else [term]
        yield from (pair for pair in zip(names, cells, strict=True) if np.isfinite(pair[1]).all())


def priors_table(priors: Mapping[str, str], posterior: xr.Dataset) -> pd.DataFrame:
    drawn, rows = dict(_single_valued(priors, posterior)), []
    for term, prior in priors.items():
        own = {name: v for name, v in drawn.items() if name.partition(": ")[0] == term}
        for name, values in own.items():
            median, lower, upper = map(number, np.quantile(values, [0.5, 0.025, 0.975]))
            rows.append((name, prior, f"{median} ({lower} to {upper})"))
        if not own:
            rows.append((term, prior, "several values" * (term.partition("[")[0] in posterior)))
    return pd.DataFrame(rows, columns=["parameter", "prior", "posterior median (95%)"])


def _against_priors(priors: Mapping[str, str], drawn: dict[str, np.ndarray]) -> list[Figure]:
    """Each posterior on the scale of its prior's percentiles, which all parameters share."""
    rng, rows = np.random.default_rng(0), {}
    for name, values in list(drawn.items())[:_MOST_ROWS]:
        if prior := Prior.parsed(priors[name.partition(": ")[0]]):
            bounds = np.quantile(values, [0.025, 0.1, 0.5, 0.9, 0.975])
            rows[name] = np.searchsorted(np.sort(prior.draw(rng, 4000)), bounds) / 40
    figures = []
    for names in np.array_split(list(rows), 1 + (len(rows) > 20)) if rows else ():
        figure, axes = canvas(
            "Posteriors within their priors", size=(5.2, 1.3 + 0.17 * len(names)), left=_NAMES
        )
        at, y = np.array([rows[name] for name in names]).T, np.arange(len(names))
        axes.axvspan(2.5, 97.5, color="0.93", zorder=0)
        axes.hlines(y, at[0], at[4], color=PALETTE[0], linewidth=1)
        axes.hlines(y, at[1], at[3], color=PALETTE[0], linewidth=3)
        axes.plot(at[2], y, "o", color=PALETTE[0], markersize=4.5, clip_on=False)
        axes.set_yticks(y, names, fontsize=8, parse_math=False)
        axes.set(xlim=(0, 100), ylim=(len(names) - 0.4, -0.6), xlabel="Percentile of the prior")
        texts = [
            f"{n}: {number(np.median(drawn[n]))}, at {p:.0f}% of its prior"
            for n, p in zip(names, at[2], strict=True)
        ]
        on_hover(axes, y, texts, along="y", named=False)
        figures.append(figure)
    return figures


def _ranks(drawn: dict[str, np.ndarray]) -> Figure:
    """Vehtari et al.'s (2021) rank plot, of the parameters whose chains differ most."""
    counts = {}
    for name, values in drawn.items():
        bins = values.ravel().argsort().argsort().reshape(values.shape) * _RANK_BINS // values.size
        counts[name] = np.array([np.bincount(each, minlength=_RANK_BINS) for each in bins])
    names = sorted(counts, key=lambda name: -counts[name].std() / counts[name].mean())[:_RANKED]
    figure, axes = canvas("Ranks of each chain's draws", left=_NAMES)
    edges = np.linspace(0, 100, _RANK_BINS + 1)
    for row, name in enumerate(names):
        for chain, own in enumerate(counts[name] / counts[name].mean()):
            label, colour = None if row else f"chain {chain + 1}", PALETTE[chain % len(PALETTE)]
            axes.stairs(row - (own - 1) / 2, edges, baseline=None, color=colour, label=label)
    axes.set_yticks(range(len(names)), names, fontsize=8, parse_math=False)
    axes.set(xlim=(0, 100), ylim=(len(names) - 0.3, -0.7), xlabel="Rank among all draws (%)")
    legend(axes)
    return figure
