"""An ensemble of futures, with everything needed to judge and to repeat it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._version import __version__
from bayesmort.data.places import match_population
from bayesmort.errors import InputError, listing, spans
from bayesmort.kinds import Deferred
from bayesmort.projection.quantities import assemble, quantity_pieces, stored, with_own_ages
from bayesmort.projection.rates_on_demand import FEW_POPULATIONS, has_rates_on_demand, with_rates
from bayesmort.projection.summary import interval_columns, summarise
from bayesmort.projection.verdict import MADE_ELSEWHERE, Convergence
from bayesmort.runtime.display import Described
from bayesmort.runtime.limits import require_memory
from bayesmort.storage.netcdf import new_file, read_result, write_result

_GROUPS = ("trajectories", "history", "data", "posterior", "sample_stats", "details")
_NO_VERDICT = Convergence()


def versions() -> dict[str, str]:
    peers = ("pymc", "nutpie", "arviz", "numpy", "numba", "xarray")
    return {"bayesmort": __version__, **{name: metadata.version(name) for name in peers}}


@dataclass(frozen=True, repr=False, eq=False)
class Projection(Described):
    """Trajectories of mortality, fertility or population (`kind`), for the projected years only.

    `fit.project`, `load` and the population's functions make one.

    Parameters
    ----------
    kind : str
        "mortality", "life expectancy", "fertility", "migration" or "population".
    trajectories : Dataset
        Every draw of the future, by `population`, `draw` and `year`, and `sex` and `age` if they
        apply.
    history, data : Dataset
        The observed counterparts of the trajectories, and what was fitted.
    posterior, sample_stats : Dataset
        The parameters' draws and the sampler's statistics, by `chain` and `draw`.
    details : Dataset
        What is particular to the model, such as predictive checks or decline curves.
    specification, priors : mapping
        The model's settings, as `read_spec` takes them, and its priors as text.
    convergence : Convergence
        The sampler's worst figures, with `converged` and `verdict`.
    seed, fit_seed : int
        The seeds of the trajectories and of the fit.
    notes : sequence of str
        What was decided on the way.
    versions : mapping
        The releases of bayesmort and its libraries that made it.

    Examples
    --------
    >>> import xarray as xr
    >>> import bayesmort as bm
    >>> coords = {"population": ["Hill"], "draw": range(4), "year": [2030]}
    >>> tfr = xr.DataArray([[[1.2], [1.4], [1.6], [2.2]]], coords, list(coords))
    >>> f = bm.Projection("fertility", tfr.to_dataset(name="tfr"))
    >>> f.summary("tfr")["median"].tolist()
    [1.5]
    """

    kind: str
    trajectories: xr.Dataset
    history: xr.Dataset = field(default_factory=xr.Dataset)
    data: xr.Dataset = field(default_factory=xr.Dataset)
    posterior: xr.Dataset = field(default_factory=xr.Dataset)
    sample_stats: xr.Dataset = field(default_factory=xr.Dataset)
    details: xr.Dataset = field(default_factory=xr.Dataset)
    specification: Mapping[str, Any] = field(default_factory=dict)
    priors: Mapping[str, str] = field(default_factory=dict)
    convergence: Convergence = field(default_factory=lambda: _NO_VERDICT)
    seed: int | None = None
    fit_seed: int | None = None
    notes: Sequence[str] = ()
    versions: Mapping[str, str] = field(default_factory=versions)

    def __post_init__(self) -> None:
        if self.convergence is _NO_VERDICT and self.trajectories.sizes.get("draw", 1) > 1:
            object.__setattr__(self, "convergence", MADE_ELSEWHERE)

    @property
    def populations(self) -> list[str]:
        return self.trajectories["population"].to_numpy().tolist()

    def sel(self, **labels: Any) -> "Projection":
        """A part of the projection, by population, sex, year or draw. No dimension is dropped.

        `draw` may be a mask, such as `projection.quantity("e0").sel(year=2060, sex="male") > 90`.
        """
        chosen = {}
        for dim, wanted in labels.items():
            if dim not in {"population", "sex", "year", "draw"} & set(self.trajectories.dims):
                raise InputError(f"A {self.kind} projection cannot be selected by {dim}.")
            if not isinstance(wanted, slice) and np.asarray(wanted).dtype == bool:
                mask, held = np.asarray(wanted).squeeze(), self.trajectories[dim].to_numpy()
                if mask.size != len(held) or mask.ndim > 1:
                    raise InputError(
                        f"A mask needs one value for each {dim} ({len(held):,}), and this one has "
                        f"the shape {np.shape(wanted)}."
                    )
                wanted = held[mask.ravel()]
            elif not isinstance(wanted, slice):
                wanted = np.atleast_1d(wanted).tolist()
                if dim == "population":
                    wanted = [
                        match_population(n, self.populations, "the projection") for n in wanted
                    ]
                if absent := [
                    each for each in wanted if each not in self.trajectories.indexes[dim]
                ]:
                    held = self.trajectories[dim].to_numpy()
                    raise InputError(
                        f"The projection has no {dim} {listing(absent)}; it has "
                        f"{(listing if dim == 'sex' else spans)(held)}."
                    )
            chosen[dim] = wanted
        trajectories = with_own_ages(self.trajectories.sel(chosen))
        if not all(trajectories.sizes.values()):
            raise InputError(f"Nothing in the projection matches the chosen {listing(labels)}.")

        def part(group: xr.Dataset) -> xr.Dataset:
            dims = {"population", "sex"} & set(group.dims) & set(chosen)
            return group.sel(
                {d: [x for x in trajectories[d].to_numpy() if x in group.indexes[d]] for d in dims}
            )

        parts = {name: part(getattr(self, name)) for name in _GROUPS[1:]}
        return replace(self, trajectories=trajectories, **parts)  # type: ignore[arg-type]

    def _with_rates(self) -> xr.Dataset:
        """The trajectories, with any death rates that are made on demand."""
        if not has_rates_on_demand(self.trajectories, self.details):
            return self.trajectories
        return with_rates(self.trajectories, self.details, self.seed or 0)

    def _usual_quantities(self) -> xr.Dataset:
        """What is summarised and exported unasked. The world's rates would be far too many."""
        return self._with_rates() if len(self.populations) <= FEW_POPULATIONS else self.trajectories

    def quantity(self, name: str) -> xr.DataArray:
        """Every draw of a stored quantity, or of one that follows from the death rates.

        Those are `rate`, life expectancy at any age (`e80`), the life table's `q` and `l`,
        `survival_ratio`, `modal_age`, and the rectangularization indices FR, FD, SC, QP, PI, IQR.
        """
        name = self._stored_name(name)
        if name in self.trajectories.data_vars:
            return stored(self.trajectories, name)
        trajectories = self._with_rates()
        parts = quantity_pieces(trajectories, name)
        if name in ("log_rate", "rate", "q", "l", "survival_ratio"):
            needed = trajectories["log_rate"].size * 8
            require_memory(
                needed, f"Every draw of {name}", "Select fewer with .sel, or use .summary."
            )
        return assemble(parts, trajectories).rename(name)

    def _stored_name(self, name: str) -> str:
        return "total" if name == "population" and self.kind == "population" else name

    def summary(
        self,
        quantity: str | None = None,
        levels: Sequence[float] = (80, 95),
        ages: Sequence[int] | None = None,
    ) -> pd.DataFrame:
        """The median and equal-tailed intervals of one quantity, or of all that are stored.

        `ages` limits the quantities that have an age. "population" gives totals, with `age`
        empty, followed by each age.
        """
        trajectories = self._usual_quantities() if quantity is None else self._with_rates()
        held = [str(name) for name, each in trajectories.items() if "year" in each.dims]
        names = held if quantity is None else [self._stored_name(quantity)]
        if quantity == "population" and "count" in held:
            names.append("count")
        if quantity is None and "log_rate" in held and "log_rate" not in self.trajectories:
            names.append("e65")
        shown = {"total": "population", "count": "population"}
        tables = []
        for name in sorted(names, key=lambda name: name in ("log_rate", "count")):
            as_rate = name == "rate" or (name == "log_rate" and quantity is None)
            source = "log_rate" if as_rate and "log_rate" in held else name
            table = summarise(
                "rate" if as_rate else shown.get(name, name),
                quantity_pieces(trajectories, source),
                levels,
                logged=as_rate,
            )
            if ages is not None and table["age"].notna().any():
                if absent := set(np.atleast_1d(ages).tolist()) - set(table["age"]):
                    raise InputError(
                        f"No age {spans(absent)}: this model projects ages {spans(table['age'])}."
                    )
                table = table[table["age"].isin(np.atleast_1d(ages))]
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def probability(
        self, quantity: str, below: float | None = None, above: float | None = None
    ) -> pd.DataFrame:
        """The share of trajectories past a level `in_year`, and `by_year` at least once."""
        if (below is None) == (above is None):
            raise InputError("Give either below= or above=.")
        values = self.quantity(quantity)
        if "age" in values.dims:
            raise InputError(f"{quantity} has ages. Choose a quantity with one value a year.")
        values = values.transpose("population", ..., "draw", "year")
        shares = np.empty((2, *values.shape[:-2], values.shape[-1]))
        for position in range(len(values)):
            one = values.variable[position].to_numpy()
            past = one > above if below is None else one < below
            shares[:, position] = past.mean(-2), np.logical_or.accumulate(past, -1).mean(-2)
        cells = [values[dim].to_numpy() for dim in values.dims if dim != "draw"]
        labels = pd.MultiIndex.from_product(cells, names=[d for d in values.dims if d != "draw"])
        table = pd.DataFrame(shares.reshape(2, -1).T, labels, ["in_year", "by_year"])
        return table.reset_index()

    def timing(
        self,
        quantity: str,
        below: float | None = None,
        above: float | None = None,
        levels: Sequence[float] = (80, 95),
    ) -> pd.DataFrame:
        """The first projected year past a level.

        A bound is empty if it lies beyond the last year.
        """
        chances = self.probability(quantity, below, above)
        series = [name for name in ("population", "sex") if name in chances]
        table = chances.groupby(series, sort=False)["by_year"].last().to_frame("probability")
        for name, share in interval_columns(levels).items():
            reached = chances[chances["by_year"] >= share - 1e-12]
            table[name] = reached.groupby(series)["year"].min().reindex(table.index).astype("Int64")
        return table.reset_index()

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write one self-describing netCDF file, atomically. `force` replaces an existing file."""
        path = new_file(path, force)
        plain = ("kind", "specification", "priors", "seed", "fit_seed", "notes", "versions")
        described = {name: getattr(self, name) for name in plain} | {
            "convergence": asdict(self.convergence)
        }
        write_result(path, {name: getattr(self, name) for name in _GROUPS}, described)

    def _repr_html_(self) -> str:
        return super()._repr_html_() + Deferred("output.notebook:projection_html")(self)

    def _description(self) -> tuple[str, Mapping[str, str]]:
        years = self.trajectories["year"].to_numpy()
        rows = {
            "model": str(self.specification.get("model", "not recorded")),
            "populations": listing(self.populations),
            "sexes": listing(self.trajectories["sex"].to_numpy())
            if "sex" in self.trajectories.dims
            else "",
            "years": f"{years[0]}-{years[-1]}",
            "draws": f"{self.trajectories.sizes['draw']:,} (seed {self.seed})",
            "quantities": listing(self.trajectories.data_vars, 20),
            "convergence": self.convergence.verdict,
            "notes": "\n".join(self.notes),
        }
        return f"{self.kind.capitalize()} projection", {
            name: text for name, text in rows.items() if text
        }


def load(path: str | os.PathLike[str]) -> Projection:
    """Open a saved projection, given its file or the folder of a run.

    Parameters
    ----------
    path : path
        A file that `Projection.save` wrote, or a folder that holds `projection.nc`.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> table = pd.DataFrame({"year": [2013, 2018], "tfr": [1.7, 1.6]})
    >>> f = bm.NoChange().fit(bm.read_fertility(table)).project(2030)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = f.save(f"{folder}/projection.nc")
    ...     bm.load(folder).kind
    'fertility'
    """
    groups, described = read_result(Path(path))
    convergence = Convergence(**described["convergence"])
    # Earlier releases stored an empty verdict for imported and hand-made trajectories too.
    unfitted = described.get("fit_seed") is None and described["kind"] != "population"
    if "unchecked" not in described["convergence"] and unfitted and convergence == _NO_VERDICT:
        convergence = _NO_VERDICT
    described |= {"convergence": convergence, "notes": tuple(described["notes"])}
    return Projection(**groups, **described)  # type: ignore[arg-type]
