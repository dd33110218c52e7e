"""A fitted model, and the way from it to a projection."""

import math
import os
import secrets
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import ConvergenceWarning, InputError, listing
from bayesmort.inference import arviz_groups
from bayesmort.inference.coupling import CoupledGenerator
from bayesmort.inference.fitted_part import Part, same_length
from bayesmort.inference.parameter_table import flat_draws
from bayesmort.inference.saved_fit import Kept, stored_parts
from bayesmort.kinds import Deferred, kind_named
from bayesmort.projection import Projection
from bayesmort.projection.conditioning import Given, conditioned
from bayesmort.projection.ensemble import versions
from bayesmort.projection.request import check_request, next_years
from bayesmort.projection.verdict import Convergence, worst_of
from bayesmort.runtime import limits
from bayesmort.runtime.display import Described
from bayesmort.runtime.parallel import on_threads, serial_algebra
from bayesmort.runtime.progress import task
from bayesmort.storage.netcdf import BLOCK, FIT, gather, new_file, write_result

DEFAULT_DRAWS = 2000


class Specified(Protocol):
    """What a fit needs to know of its model."""

    @property
    def kind(self) -> str: ...

    @property
    def name(self) -> str: ...

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]: ...

    def _apart(self) -> tuple[str, ...]: ...

    def _coupling(self, history: xr.Dataset) -> dict[str, float]: ...

    def _specification(self) -> dict[str, Any]: ...

    def _part(self, data: xr.Dataset) -> Part: ...


def part_of(model: Specified, data: xr.Dataset, labels: Sequence[str]) -> xr.Dataset:
    """The data of one of the independent fits."""
    return data.sel({dim: [label] for dim, label in zip(model._apart(), labels, strict=True)})


def settled_seed(seed: int | None) -> int:
    """The seed, or a new one to record, so that any run can be repeated."""
    return (
        secrets.randbelow(2**31)
        if seed is None
        else limits.whole_number("seed", seed, 0, 2**63 - 1)
    )


def stream_names(data: xr.Dataset, labels: Sequence[str]) -> Sequence[str]:
    """What a part's random streams are named by. Without a name, any two fits would share them."""
    return labels or sorted(data["population"].to_numpy().tolist())


def stream_seed(seed: int, labels: Sequence[str], *more: int) -> int:
    """A seed that depends on a series' name, and not on which others are fitted beside it."""
    entropy = [seed, zlib.crc32(repr([str(label) for label in labels]).encode()), *more]
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0] >> np.uint64(1))


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Described):
    """A model with its posterior, as `Model.fit` and `load_fit` return it.

    Parameters
    ----------
    model : Model
        The specification.
    data : xarray.Dataset
        What was fitted, after the model's checks.
    seed : int
        The seed that repeats the fit.
    notes : sequence of str
        What was decided about the data and the run.
    failures : mapping
        For each population that could not be fitted, the reason.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.Ishii2014().fit(bm.example_data("japan_indices"))
    >>> fit.project(until=2012).trajectories["year"].data.tolist()
    [2011, 2012]
    """

    model: Specified
    data: xr.Dataset
    seed: int
    notes: Sequence[str]
    failures: Mapping[str, str]
    _parts: Mapping[tuple[str, ...], Part]

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Draws (chain, draw, ...), NaN for a label without that parameter. See `to_arviz`."""
        return self._joined_runs([part.posterior for part in self._parts.values()])

    @cached_property
    def sample_stats(self) -> xr.Dataset:
        return self._joined_runs([part.sample_stats for part in self._parts.values()])

    @cached_property
    def convergence(self) -> Convergence:
        several = len(self._parts) > 1
        return worst_of(
            run.convergence.of(", ".join(labels)) if several else run.convergence
            for labels, part in self._parts.items()
            for run in part.runs
        )

    @cached_property
    def history(self) -> xr.Dataset:
        """The observed counterparts of the projected quantities, and the estimated indices."""
        return self._joined([part.history for part in self._parts.values()])

    def _joined_runs(self, runs: list[xr.Dataset]) -> xr.Dataset:
        if not runs[0].data_vars:
            return xr.Dataset()
        return self._joined(same_length(runs)).transpose("chain", "draw", ...)

    def _joined(self, pieces: Sequence[xr.Dataset]) -> xr.Dataset:
        dims = self.model._apart()
        grouped = {
            labels: piece.expand_dims(
                {d: [x] for d, x in zip(dims, labels, strict=True) if d not in piece.dims}
            )
            for labels, piece in zip(self._parts, pieces, strict=True)
        }
        for depth, dim in reversed(list(enumerate(dims))):
            outer: dict[tuple[str, ...], list[xr.Dataset]] = {}
            for labels, piece in grouped.items():
                outer.setdefault(labels[:depth], []).append(piece)
            grouped = {
                key: xr.concat(each, dim, data_vars="all", join="outer")
                for key, each in outer.items()
            }
        return grouped[()]

    def predictive_check(self, source: str = "posterior", seed: int = 0) -> pd.DataFrame:
        """Features of the observed series beside those drawn from the "posterior" or "prior".

        `share_below` is the share of simulated series under the observed value: near 0 or 1, the
        model or its prior does not expect data like these.

        Parameters
        ----------
        source : {"posterior", "prior"}
            Where the parameters are drawn from.
        seed : int
            That of the simulated series.
        """
        if source not in ("posterior", "prior"):
            raise InputError(f"source must be 'posterior' or 'prior', not {source!r}.")
        rng = np.random.default_rng(seed)
        tables = [part.predictive_check(source == "prior", rng) for part in self._parts.values()]
        return pd.concat(tables, ignore_index=True)

    def to_arviz(self, pointwise: bool = True, seed: int = 0) -> Any:
        """The fit as the installed ArviZ takes it: `InferenceData`, or from ArviZ 1 a `DataTree`.

        Compare only models that see the same data.

        Parameters
        ----------
        pointwise : bool
            Whether to add `log_likelihood`, `observed_data` and `posterior_predictive`, which can
            be large. For a model of your own, PyMC's functions make these from `model.build`.
        seed : int
            That of `posterior_predictive`.
        """
        if not self.posterior.data_vars:
            raise InputError(f"The model '{self.model.name}' is deterministic, and has no draws.")
        groups = {
            "posterior": arviz_groups.without_gaps(self.posterior),
            "sample_stats": arviz_groups.joint_statistics(self.sample_stats),
        }
        if pointwise:
            with serial_algebra():
                groups |= self._pointwise(np.random.default_rng(settled_seed(seed)))
        return arviz_groups.for_installed_arviz(groups)

    def _pointwise(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        parts = list(self._parts.values())
        if not (observed := self._joined([part.observed() for part in parts])).data_vars:
            return {}
        sample = {dim: self.posterior[dim].to_numpy() for dim in ("chain", "draw")}
        shape = tuple(map(len, sample.values()))
        size = math.prod(shape) * sum(each.nbytes for each in observed.values())
        limits.require_memory(4 * size, "The pointwise draws", "Pass pointwise=False.")
        posteriors = [flat_draws(p) for p in same_length([part.posterior for part in parts])]

        def drawn(make: Callable[[Part, dict[str, np.ndarray]], xr.Dataset]) -> xr.Dataset:
            blocks = [
                self._joined(
                    [
                        make(part, {name: v[first : first + BLOCK] for name, v in p.items()})
                        for part, p in zip(parts, posteriors, strict=True)
                    ]
                )
                for first in range(0, math.prod(shape), BLOCK)
            ]
            return arviz_groups.by_chain(xr.concat(blocks, "draw"), sample)

        with task("Weighing each observation"):
            weighed = drawn(lambda part, p: part.log_likelihood(p))
            replicated = drawn(lambda part, p: part.replicated(p, rng))
        return arviz_groups.by_point(weighed, observed, replicated)

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write one netCDF file for `load_fit`, atomically.

        Parameters
        ----------
        path : path
            The file.
        force : bool
            Whether to replace an existing file.
        """
        write_result(new_file(path, force), *self._stored(), FIT)

    def _stored(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        groups, parts = stored_parts(self._parts, next_years(self.model.kind, self.history, 3))
        return {"data": self.data, **groups}, {
            "kind": self.model.kind,
            "class": type(self.model).__name__,
            "specification": self.model._specification(),
            "priors": self.model.describe_priors(self.data),
            "seed": self.seed,
            "notes": list(self.notes),
            "failures": dict(self.failures),
            "versions": versions(),
            "parts": parts,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        # A part may hold functions, which do not pickle and follow from the data anyway.
        kept = {labels: Kept.of(part) for labels, part in self._parts.items()}
        return restored_fit, (self.model, self.data, self.seed, self.notes, self.failures, kept)

    def project(
        self,
        until: int,
        draws: int = DEFAULT_DRAWS,
        seed: int | None = None,
        *,
        given: Given | None = None,
    ) -> Projection:
        """Simulate trajectories through the year `until`. The seed defaults to that of the fit.

        `given` makes a what-if, such as {"e0": {2060: 90.0}}: every trajectory then meets these
        values, and the notes say how likely the model found them. Name a sex or a population as in
        "e0:female" or "tfr:Japan". Where two sexes are projected, "e0" alone is their mean.

        Parameters
        ----------
        until : int
            The last year.
        draws : int
            The number of trajectories.
        seed : int, optional
            That of the futures.
        given : mapping, optional
            For each quantity, its values by year.
        """
        result = self._projected(until, draws, self.seed if seed is None else settled_seed(seed))
        result = conditioned(result, given) if given else result
        wrong = kind_named(result.kind).plausible(result.trajectories, result.history)
        impossible = "; ".join(filter(None, [result.convergence.impossible, *wrong]))
        convergence = replace(result.convergence, impossible=impossible)
        if impossible:
            warnings.warn(convergence.verdict, ConvergenceWarning, stacklevel=2)
        return replace(result, convergence=convergence)

    def _projected(self, until: int, draws: int, seed: int) -> Projection:
        years = check_request(self.model.kind, self.history, until, draws)
        notes = list(self.notes)
        if not self.posterior.data_vars:
            draws = 1
            notes.append("This model is deterministic: it has one trajectory and no intervals.")
        coupling = self.model._coupling(self.history) if self.posterior.data_vars else {}
        if coupling:
            found = listing(f"{value:.2f} in {name}" for name, value in coupling.items())
            notes.append(
                f"Each {self.model._apart()[-1]} was fitted apart. Their futures are drawn with "
                f"the correlation of their past changes: {found}."
            )
        with task("Projecting", draws) as update, serial_algebra():
            trajectories = gather(self._blocks(years, draws, seed, coupling, update), draws)
        details = [part.details() for part in self._parts.values()]
        return Projection(
            kind=self.model.kind,
            trajectories=trajectories,
            history=self.history,
            data=self.data,
            posterior=self.posterior,
            sample_stats=self.sample_stats,
            details=self._joined(details) if details[0].data_vars else xr.Dataset(),
            specification=self.model._specification(),
            priors=self.model.describe_priors(self.data),
            convergence=self.convergence,
            seed=seed,
            fit_seed=self.seed,
            notes=tuple(notes),
        )

    def _blocks(
        self, years: np.ndarray, draws: int, seed: int, coupling: Mapping[str, float], update: Any
    ) -> Iterator[xr.Dataset]:
        def stream(labels: tuple[str, ...], *key: int) -> Any:
            names = (self.model.kind, *stream_names(self.data, labels))
            own = np.random.default_rng(stream_seed(seed, names, *key))
            if not (labels and labels[0] in coupling):
                return own
            common = np.random.default_rng(stream_seed(seed, names[:2], *key))
            return CoupledGenerator(own, common, coupling[labels[0]])

        rows = {}
        for labels, part in self._parts.items():
            size = part.posterior.sizes.get("chain", 1) * part.posterior.sizes.get("draw", 1)
            rng = stream(labels, 1)
            coupled = isinstance(rng, CoupledGenerator)
            rows[labels] = rng.rows(part.posterior, draws) if coupled else rng.permutation(size)

        def block(first: int) -> xr.Dataset:
            wanted = np.arange(first, min(first + BLOCK, draws))
            return self._joined(
                [
                    part.numbered(
                        wanted,
                        rows[labels].take(wanted, mode="wrap"),
                        stream(labels, 2, first),
                        years,
                    )
                    for labels, part in self._parts.items()
                ]
            )

        for count, each in enumerate(on_threads(block, range(0, draws, BLOCK)), 1):
            for name in set(kind_named(self.model.kind).quantities) & set(each):
                if not np.isfinite(each[name]).all():
                    raise RuntimeError(
                        f"'{self.model.name}' projected a {name} that is not finite."
                    )
            yield each
            update(min(count * BLOCK, draws))

    def _only(self, populations: Sequence[str]) -> "Fit":
        """For projecting these alone, where the parts can spare the work for the others."""
        return replace(
            self, _parts={key: part.only(populations) for key, part in self._parts.items()}
        )

    def _repr_html_(self) -> str:
        return super()._repr_html_() + Deferred("output.notebook:fit_html")(self)

    def _description(self) -> tuple[str, Mapping[str, str]]:
        years = self.data["year"].to_numpy()
        rows = {
            "populations": listing(self.history["population"].to_numpy()),
            "sexes": listing(self.data["sex"].to_numpy()) if "sex" in self.data.dims else "",
            "years": f"{years[0]}-{years[-1]}",
            "parameters": listing(self.posterior.data_vars, 40),
            "seed": str(self.seed),
            "convergence": self.convergence.verdict,
            "notes": "\n".join(self.notes),
        }
        return f"Fit of {self.model.kind} model '{self.model.name}'", {
            k: v for k, v in rows.items() if v
        }


def restored_fit(
    model: Specified,
    data: xr.Dataset,
    seed: int,
    notes: Sequence[str],
    failures: Mapping[str, str],
    kept: Mapping[tuple[str, ...], Kept],
) -> Fit:
    parts = {
        labels: each.restored(model._part, part_of(model, data, labels))
        for labels, each in kept.items()
    }
    return Fit(model, data, seed, notes, failures, parts)
