"""A fitted model, and the way from it to a projection."""

import secrets
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import InputError, listing
from bayesmort.inference.fitted_part import Part, same_length
from bayesmort.kinds import kind_named
from bayesmort.projection import Projection
from bayesmort.projection.request import check_request
from bayesmort.projection.verdict import Convergence, worst_of
from bayesmort.runtime import limits
from bayesmort.runtime.display import Described
from bayesmort.runtime.parallel import on_threads, serial_algebra
from bayesmort.runtime.progress import task
from bayesmort.storage.netcdf import BLOCK, gather

DEFAULT_DRAWS = 2000


class Specified(Protocol):
    """What a fit needs to know of its model."""

    kind: ClassVar[str]

    @property
    def name(self) -> str: ...

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]: ...

    def _apart(self) -> tuple[str, ...]: ...

    def _specification(self) -> dict[str, Any]: ...


def settled_seed(seed: int | None) -> int:
    """The seed, or a new one to record, so that any run can be repeated."""
    return (
        secrets.randbelow(2**31)
        if seed is None
        else limits.whole_number("seed", seed, 0, 2**63 - 1)
    )


def stream_seed(seed: int, labels: Sequence[str], *more: int) -> int:
    """A seed that depends on a series' name, and not on which others are fitted beside it."""
    entropy = [seed, zlib.crc32(repr([str(label) for label in labels]).encode()), *more]
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0] >> np.uint64(1))


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Described):
    """A model with its posterior. `failures` names any population that could not be fitted."""

    model: Specified
    data: xr.Dataset
    seed: int
    notes: Sequence[str]
    failures: Mapping[str, str]
    _parts: Mapping[tuple[str, ...], Part]

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Draws (chain, draw, ...), ready for ArviZ."""
        return self._joined_runs([part.posterior for part in self._parts.values()])

    @cached_property
    def sample_stats(self) -> xr.Dataset:
        return self._joined_runs([part.sample_stats for part in self._parts.values()])

    @cached_property
    def convergence(self) -> Convergence:
        return worst_of(run.convergence for part in self._parts.values() for run in part.runs)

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
        """
        if source not in ("posterior", "prior"):
            raise InputError(f"source must be 'posterior' or 'prior', not {source!r}.")
        rng = np.random.default_rng(seed)
        tables = [part.predictive_check(source == "prior", rng) for part in self._parts.values()]
        return pd.concat(tables, ignore_index=True)

    def project(
        self, until: int, draws: int = DEFAULT_DRAWS, seed: int | None = None
    ) -> Projection:
        """Simulate trajectories through the year `until`. The seed defaults to that of the fit."""
        years = check_request(self.model.kind, self.history, until, draws)
        seed = self.seed if seed is None else settled_seed(seed)
        notes = list(self.notes)
        if not self.posterior.data_vars:
            draws = 1
            notes.append("This model is deterministic: it has one trajectory and no intervals.")
        with task("Projecting", draws) as update, serial_algebra():
            trajectories = gather(self._blocks(years, draws, seed, update), draws)
        if "bounded" in trajectories and (held := int(trajectories["bounded"].sum())):
            total = trajectories["bounded"].size
            notes.append(
                f"{held} of {total} trajectories were held back from folding the age axis over."
            )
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
        self, years: np.ndarray, draws: int, seed: int, update: Any
    ) -> Iterator[xr.Dataset]:
        orders = {}
        for labels, part in self._parts.items():
            size = part.posterior.sizes.get("chain", 1) * part.posterior.sizes.get("draw", 1)
            orders[labels] = np.random.default_rng(stream_seed(seed, labels, 1)).permutation(size)

        def block(first: int) -> xr.Dataset:
            wanted = np.arange(first, min(first + BLOCK, draws))
            return self._joined(
                [
                    part.simulate(
                        orders[labels].take(wanted, mode="wrap"),
                        np.random.default_rng(
                            stream_seed(seed, (self.model.kind, *labels), 2, first)
                        ),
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
