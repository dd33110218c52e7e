"""The TFR or life expectancy of regions, around a nation's trajectories.

A region's distance from the nation (the log of the ratio of TFRs, or the difference of e0) is an
AR(1), plus each year's chance variation. Both have a size of the region's own, under a hierarchy.
With two sexes, the mean of their distances and the gap between them are such processes.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesmort.data.calendar import year_step
from bayesmort.data.fertility import check_fertility
from bayesmort.data.grid import notes_of
from bayesmort.data.life_expectancy import check_life_expectancy
from bayesmort.data.places import same_place
from bayesmort.demography.observed_curves import Observed
from bayesmort.errors import InputError, listing, spans
from bayesmort.inference.centring import PartlyCentred, weight_of
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.parameter_table import Term, Terms, flat_draws
from bayesmort.inference.priors import Beta, Prior, about
from bayesmort.inference.settings import Run, Sampler
from bayesmort.kinds import kind_named
from bayesmort.models.following import Follower, FollowingPart, past_and_future
from bayesmort.models.hierarchy.observations import joint_distribution, observed_as, on_grid
from bayesmort.models.mortality.life_expectancy.shipped import patterns_of
from bayesmort.projection import Projection
from bayesmort.projection.exchange import as_projection
from bayesmort.projection.fertility import annual

_KINDS = {"tfr": "fertility", "e0": "life expectancy"}
# A year's usual step, and usual chance variation.
_USUAL = {"tfr": (0.012, 0.02), "e0": (0.07, 0.25)}
_PAST = "national_past"
# How far two sources for one nation may lie apart: in the log of the TFR, and in years of e0.
_MOST_MISMATCH = {"tfr": 0.02, "e0": 0.3}
_RECENT = 5
# From the sexes to their mean and gap.
_BY_PROCESS = {1: np.eye(1), 2: np.array([[0.5, 0.5], [1, -1]])}
_OWN = ("process", "population")
Parameters = Mapping[str, Any]


@dataclass(frozen=True)
class Regional(Follower):
    """Regional TFR or e0 around each trajectory of the nation's.

    `fit` takes the regions' series, or for e0 their deaths or rates by age. The nation's own past
    comes from those data if they have it, and else from `national`. A series with the nation's name
    but other figures is a region.

    Parameters
    ----------
    national : Projection, path or Dataset
        The nation's projection. To test the model given the national outcome, pass that outcome as
        data.
    quantity : str
        "tfr" or "e0". By default, that of `national`.
    priors : mapping
        Replacements for priors, by their printed names: see `describe_priors`.
    sampler : Sampler
        The settings for NUTS.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> table = pd.DataFrame({"year": [2013, 2018], "tfr": [1.7, 1.6]})
    >>> f = bm.NoChange().fit(bm.read_fertility(table)).project(2030)
    >>> bm.Regional(f).quantity
    'tfr'
    """

    quantity: Literal["tfr", "e0"] | None = field(default=None, kw_only=True)
    priors: Mapping[str, Prior] = field(default_factory=dict, kw_only=True, hash=False)
    sampler: Sampler = field(default=Sampler(target_accept=0.9), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(data := self.national, xr.Dataset):
            seen = check_fertility(data)["tfr"] if "tfr" in data else _life_expectancy(data)
            object.__setattr__(self, "national", as_projection(_KINDS[str(seen.name)], seen))
        if self.quantity is None:
            kind = kind_named(self._opened.kind)
            if kind.component not in ("fertility", "mortality"):
                raise InputError(f"Regions follow fertility or mortality, not {kind.name}.")
            object.__setattr__(self, "quantity", kind.quantities[0])
        self._terms(2).check_replacements(self.priors)

    @property
    def name(self) -> str:
        return "regional"

    @property
    def kind(self) -> str:  # type: ignore[override]
        return _KINDS[str(self.quantity)]

    def _terms(self, processes: int) -> Terms:
        step, noise = _USUAL[str(self.quantity)]
        priors = {
            "persistence": Beta(30, 1.5),
            "volatility": about(step, 0.7),
            "volatility_spread": about(0.3, 0.4),
            "noise": about(noise, 1),
            "noise_spread": about(0.4, 0.5),
        }
        terms = {name: Term(prior, "process") for name, prior in priors.items()}
        return Terms(terms, {"process": ["level", "gap between the sexes"][:processes]})

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        return self._terms(1).with_priors(self.priors).describe()

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        nation, notes = self._nation(data), notes_of(data)
        if self.quantity == "tfr":
            data = check_fertility(data)
        else:
            data = check_life_expectancy(data)
            sexes = [sex for sex in data["sex"].data if sex != "total"] or ["total"]
            data, nation = data.sel(sex=sexes), nation.sel(sex=sexes)
        seen = self._observed(data)[0]
        past = self._known_past(nation, seen)
        own, decided = self._told_apart(nation.populations[0], seen, past)
        notes += decided
        if own:
            past = seen.sel(population=own, drop=True).fillna(past)
        regions = seen.drop_sel(population=[own] if own else [])
        enough = (regions - past).count("year") >= 2
        if not regions.size or not enough.all():
            few = regions["population"][~enough.all(set(enough.dims) - {"population"})].data
            raise InputError(
                f"Each region needs two years in which the nation's {self.quantity} is known too "
                f"({spans(past.dropna('year')['year'])}); these have not: {listing(few)}."
            )
        if len(
            unused := np.setdiff1d(
                seen.dropna("year", how="all")["year"], past.dropna("year")["year"]
            )
        ):
            notes.append(f"Left out {spans(unused)}, for which the nation's figure is not known.")
        data = data.reindex(year=past["year"]).assign({_PAST: past.reset_coords(drop=True)})
        return data.assign_coords(is_nation=data["population"] == (own or "")), notes

    def _known_past(self, nation: Projection, seen: xr.DataArray) -> xr.DataArray:
        """The nation's figures in the regions' years, as far as its own result has them."""
        past = xr.full_like(seen.isel(population=0, drop=True), np.nan)
        for group in (
            nation.history,
            nation.trajectories.squeeze(drop=True).drop_dims("draw", errors="ignore"),
        ):
            if self.quantity in group:
                known = group[self.quantity]
                known = known.isel(population=0, drop=True) if "population" in known.dims else known
                past = past.fillna(known.interp(year=past["year"]) if known.size > 2 else np.nan)
        return past

    def _told_apart(
        self, nation: str, seen: xr.DataArray, past: xr.DataArray
    ) -> tuple[str | None, list[str]]:
        """The series that is the nation, if any, and a note on each that has its name."""
        quantity = str(self.quantity)
        apart = {
            name: _mismatch(_distance(quantity, seen.sel(population=name), past))
            for name in seen["population"].data.tolist()
            if same_place(nation, [name])
        }
        label = "TFR" if quantity == "tfr" else quantity
        compared = {name: gap for name, gap in apart.items() if np.isfinite(gap)}
        if agreeing := [name for name, gap in compared.items() if gap <= _MOST_MISMATCH[quantity]]:
            own = min(agreeing, key=compared.__getitem__)
            reason = f"its {label} agrees with the nation's"
        else:
            own = same_place(nation, [name for name in apart if name not in compared])
            reason = f"the national result has no {label} of the same years to check it against"
        notes = [f"'{own}' is taken as the nation: {reason}."] if own else []
        for name in (name for name in compared if name != own):
            size = f"{np.expm1(apart[name]):.0%}" if label == "TFR" else f"{apart[name]:.1f} years"
            found = f"'{name}' has the nation's name, but its {label} differs by about {size}"
            # Of several nations, the name alone chose this one, and Georgia may be a US state.
            if not own and len(self._opened.populations) > 1:
                raise InputError(
                    f"{found}. Choose the nation with .sel(population=...) or --nation."
                )
            notes.append(f"{found}, so it is taken as a region.")
        return own, notes

    def _observed(self, data: xr.Dataset) -> tuple[xr.DataArray, Observed | None]:
        if self.quantity == "tfr":
            return data["tfr"], None
        source = Observed.of(data)
        return source.history["e0"], source

    def _part(self, data: xr.Dataset) -> Part:
        past, regions = data[_PAST], ~data["is_nation"].to_numpy()
        seen, source = self._observed(data.drop_vars([_PAST, "is_nation"]))
        distance = _distance(str(self.quantity), seen, past)
        by_sex = distance.to_numpy().reshape(len(seen), -1, seen.sizes["year"])
        return RegionalPart(
            history=seen.to_dataset(name=self.quantity),
            quantity=str(self.quantity),
            terms=self._terms(by_sex.shape[1]).with_priors(self.priors),
            regions=regions,
            distance=(_BY_PROCESS[by_sex.shape[1]] @ by_sex[regions]).T,
            age_patterns=patterns_of(source) if source else xr.Dataset(),
        )

    def _completed(self, part: Any, seed: int) -> Part:
        nation, name, past = self._nation(part.history), str(self.quantity), part.history
        years = past["year"].to_numpy()
        nation = nation.sel(sex=past["sex"].data) if "sex" in past.dims else nation
        if year_step(years) == 1 and nation.kind in _KINDS.values():
            nation = annual(nation)
        earlier = nation.history[name][0] if name in nation.history else None
        step, futures = year_step(years), nation.quantity(name)[0]
        if not len(
            wanted := np.arange(years[-1], futures["year"][-1].item() + step // 5 + 1, step)[1:]
        ):
            raise InputError(f"The nation's projection must reach beyond the data's {years[-1]}.")
        futures = past_and_future(earlier, futures, years[-1] - 5).compute()
        # A period's label may be its middle year or the one after, and the nation may have periods.
        futures = futures.reindex(year=wanted, method="nearest", tolerance=step // 5).fillna(
            futures.interp(year=wanted) if futures.sizes["year"] > 1 else np.nan
        )
        return self._following(part, nation, futures.dropna("year").to_dataset(name=name))


def _distance(quantity: str, seen: xr.DataArray, nation: xr.DataArray) -> xr.DataArray:
    return xr.apply_ufunc(np.log, seen / nation) if quantity == "tfr" else seen - nation


def _mismatch(distance: xr.DataArray) -> float:
    """The mean size in all shared years or, if greater, in the last, which set the jump-off."""
    size = abs(distance).dropna("year", how="all")
    if not size.size:
        return np.nan
    return max(size.mean().item(), size.isel(year=slice(-_RECENT, None)).mean().item())


def _life_expectancy(data: xr.Dataset) -> xr.DataArray:
    return Observed.of(check_life_expectancy(data), curves=False).history["e0"]


@dataclass(kw_only=True)
class RegionalPart(FollowingPart):
    """`distance` is (year, process, region), and `regions` marks all but the nation itself."""

    quantity: str
    terms: Terms
    regions: np.ndarray
    distance: np.ndarray
    age_patterns: xr.Dataset

    @property
    def _step(self) -> int:
        return year_step(self.history["year"].to_numpy())

    def _sizes(self, p: Parameters, arrays: Parameters | None, xp: Any) -> dict[str, Any]:
        """Each region's volatility and noise, (..., process, region)."""
        years, found = np.isfinite(self.distance).sum(axis=0), {}
        for name, halfway in (("volatility", 100), ("noise", 6)):
            own = PartlyCentred(f"region_{name}:z", on_spread=weight_of(years, halfway))
            spread = p[f"{name}_spread"][..., None]
            z = own.declare(0, spread, _OWN) if arrays is None else own.standard(arrays, 0, spread)
            found[f"region_{name}"] = p[name][..., None] * xp.exp(spread * z)
        return found

    def _law(self, p: Parameters) -> tuple[Any, Any, Any]:
        """What a step keeps of the distance, its long-run variance, and that of the noise."""
        rho = p["persistence"][..., None]
        return rho**self._step, p["region_volatility"] ** 2 / (1 - rho**2), p["region_noise"] ** 2

    def _filtered(self, p: Parameters, distance: Any) -> Iterator[tuple[Any, Any]]:
        """Kalman's filter: the mean and variance of the AR(1) in each year, and in the next.

        `distance` has 0 where it is missing.
        """
        kept, stationary, noise = self._law(p)
        mean, variance = 0 * stationary, stationary
        for t, seen in enumerate(np.isfinite(self.distance) * 1.0):
            yield mean, variance
            gain = seen * variance / (variance + noise)
            mean = kept * (mean + gain * (distance[t] - mean))
            variance = kept**2 * (1 - gain) * variance + (1 - kept**2) * stationary
        yield mean, variance

    def _past_law(self, p: Parameters, distance: Any, xp: Any) -> tuple[Any, Any]:
        """The mean and variance of each year's distance, given the years before."""
        means, variances = zip(*list(self._filtered(p, distance))[:-1], strict=True)
        return xp.stack(means, axis=-3), xp.stack([v + self._law(p)[2] for v in variances], axis=-3)

    def _log_densities(self, p: Parameters, distance: Any, xp: Any) -> Any:
        mean, variance = self._past_law(p, distance, xp)
        return -(xp.log(2 * np.pi * variance) + (distance - mean) ** 2 / variance) / 2

    def _paths(self, p: Parameters, mean: Any, variance: Any, z: np.ndarray) -> np.ndarray:
        """Distances (year, ...) from the AR(1)'s first law and standard normals (year, 2, ...)."""
        (kept, stationary, noise), found = self._law(p), np.empty_like(z[:, 0])
        for t, (shock, chance) in enumerate(z):
            lasting = mean + variance**0.5 * shock
            found[t] = lasting + noise**0.5 * chance
            mean, variance = kept * lasting, (1 - kept**2) * stationary
        return found

    def _pymc_model(self) -> Any:
        """The AR(1) is integrated out of the distances' distribution."""
        from bayesmort.inference.sampler import pm, pt

        seen = np.isfinite(self.distance)
        t, process, region = np.nonzero(seen)
        processes, years = np.array(self.terms.coords["process"]), self.history["year"].to_numpy()

        def logp(distances: Any, p: Parameters) -> Any:
            return (self._log_densities(p, on_grid(distances, seen), pt) * (seen * 1.0)).sum()

        def random(p: Parameters, rng: np.random.Generator) -> np.ndarray:
            z = rng.standard_normal((len(years), 2, *seen.shape[1:]))
            return self._paths(p, 0, self._law(p)[1], z)[seen]

        with pm.Model(coords={"population": self._names.tolist()}) as model:
            p = self.terms.declare()
            given = {"persistence": p["persistence"]}
            for name, values in self._sizes(p, None, pt).items():
                given[name] = pm.Deterministic(name, values, dims=_OWN)
            labels = self._names[region], processes[process], years[t]
            observed = observed_as(self.distance[seen], *labels)
            joint_distribution("distances", given, logp, random, **observed)
        return model

    def plan(self) -> list[Run]:
        def label(arrays: dict[str, np.ndarray]) -> xr.Dataset:
            dims = "chain", "draw", *_OWN
            own = {name: (dims, v) for name, v in self._sizes(arrays, arrays, np).items()}
            return self.terms.label(arrays).assign(own).assign_coords(population=self._names)

        return [Run("regions", "the regions", self._pymc_model, label)]

    @property
    def _names(self) -> np.ndarray:
        return self.history["population"].to_numpy()[self.regions]

    def numbered(
        self, numbers: np.ndarray, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray
    ) -> xr.Dataset:
        national = self._national(numbers, years)[self.quantity].to_numpy()
        p = {name: values[rows] for name, values in flat_draws(self.posterior).items()}
        *_, (mean, variance) = self._filtered(p, np.nan_to_num(self.distance))
        found = np.zeros((len(years), *mean.shape[:2], len(self.regions)))
        z = rng.standard_normal((len(years), 2, *mean.shape))
        found[..., self.regions] = self._paths(p, mean, variance, z)
        by_sex = (np.linalg.inv(_BY_PROCESS[found.shape[2]]) @ found).T
        values = national * np.exp(by_sex[:, 0]) if self.quantity == "tfr" else national + by_sex
        coords = {**self.history.drop_dims("year").coords, **self.history["population"].coords}
        dims = (*self.history[self.quantity].dims[:-1], "draw", "year")
        return xr.Dataset(
            {self.quantity: (dims, values.astype(np.float32))}, coords | {"year": years}
        )

    def details(self) -> xr.Dataset:
        return self.age_patterns

    def _labelled(self, values: np.ndarray) -> xr.Dataset:
        coords = {"year": self.history["year"].data, **self.terms.coords, "population": self._names}
        values = np.where(np.isfinite(self.distance), values, np.nan)
        return xr.Dataset({"distance": (("draw", *coords)[-values.ndim :], values)}, coords)

    def observed(self) -> xr.Dataset:
        return self._labelled(self.distance)

    def log_likelihood(self, p: Parameters) -> xr.Dataset:
        return self._labelled(self._log_densities(p, np.nan_to_num(self.distance), np))

    def replicated(self, p: Parameters, rng: np.random.Generator) -> xr.Dataset:
        mean, variance = self._past_law(p, np.nan_to_num(self.distance), np)
        return self._labelled(rng.normal(mean, variance**0.5))
