"""The demo's files: four results, the page that leads to them, and its picture."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from bayesmort.output.demo import Demo
from bayesmort.output.html import Section, page
from bayesmort.output.plots import draw_history, fan_of, legend, plot_pyramid
from bayesmort.output.reports.projection import headline
from bayesmort.output.reports.world import facts_of
from bayesmort.output.results import write_files

_PREFIXES = {
    "mortality": "mortality_",
    "fertility": "fertility_",
    "population": "population_",
    "paper": "",
}
_LEAD = (
    "From the UN figures that come with bayesmort. Dots are estimates of the past, lines are "
    "medians, and the bands are 80% and 95% intervals. For another country, run: bayesmort world "
    "--country Kenya --until 2100 --out kenya"
)
_PAPER = (
    "Ishii (2014) reduced Japanese women's death rates for 1970-2010 to three indices, k, S and g, "
    "and let their progress slow down. Here MCMC fits their dynamics to the same indices. It sees "
    "only those exceptional decades and carries their pace on, so it is the more hopeful of the "
    "two. The UN's estimates since lie nearer the paper, and the projection above has seen them."
)


def write_demo(demo: Demo, folder: Path) -> list[pd.DataFrame]:
    """Write everything, and return the headline tables."""
    results = {name: getattr(demo, name) for name in _PREFIXES}
    rows = {n: write_files(r, folder, _PREFIXES[n])["summary"] for n, r in results.items()}
    people = rows["population"].query("sex == 'total' and age.isna()")
    rows["population"] = people
    tables = {name: headline(results[name], rows[name]) for name in results}

    def fan(name: str, quantity: str, ax: object = None) -> Figure:
        return fan_of(rows[name].query("quantity == @quantity"), results[name], quantity, ax)  # type: ignore[arg-type]

    def section(name: str, heading: str, text: str, charts: list[Figure]) -> Section:
        links = {"The full report": f"{_PREFIXES[name]}report.html"}
        return Section(heading, text, charts, [tables[name]], links=links)

    facts = facts_of(demo.population, 0, people)
    sections = [
        section(
            "population",
            "Population",
            facts,
            [fan("population", "population"), plot_pyramid(demo.population)],
        ),
        section("mortality", "Mortality", "", [fan("mortality", "e0"), fan("mortality", "e65")]),
        section("fertility", "Fertility", "", [fan("fertility", "tfr")]),
        section(
            "paper",
            "The paper's indices, fitted by MCMC",
            _PAPER,
            [_beside(fan("paper", q), demo, q) for q in ("e0", "k", "S", "g")],
        ),
        Section("Sources and limits", items=demo.population.notes),
    ]
    verdict = demo.convergence
    text = page("Japan to 2100", _LEAD, verdict.verdict, verdict.converged, sections)
    (folder / "index.html").write_text(text, encoding="utf-8")
    picture = Figure(figsize=(12, 3.5), layout="constrained")
    shown: Mapping[str, str] = {"mortality": "e0", "fertility": "tfr", "population": "population"}
    for axes, pair in zip(picture.subplots(1, 3), shown.items(), strict=True):
        fan(*pair, axes)
    picture.savefig(folder / "e0.png", dpi=110)
    return [tables[name] for name in shown]


def _beside(figure: Figure, demo: Demo, quantity: str) -> Figure:
    axes, printed = figure.axes[0], demo.printed.trajectories[quantity].squeeze()
    axes.lines[0].set_label("fitted by MCMC")
    axes.plot(printed["year"], printed, "--", color="0.15", label="the paper's projection")
    if quantity == "e0":
        later = demo.mortality.history["e0"][0].sel(sex="female", year=slice(2011, None))
        draw_history(axes, later, "#1f6aa5", "the UN, since", size=9)
    legend(axes)
    return figure
