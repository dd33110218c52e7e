"""The world's parameters: fitted to the data at hand, taken from a result, or from bundled data."""

import contextlib
import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.bundled import FOLDER
from bayesmort.data.calendar import year_step
from bayesmort.data.examples import example_data
from bayesmort.errors import InputError
from bayesmort.inference.fitted_part import same_length
from bayesmort.inference.priors import Prior
from bayesmort.inference.settings import USUAL_DEPTH, Draws, Run, Sampler
from bayesmort.models.fertility.decline import SPREADS, Decline
from bayesmort.models.fertility.part import FertilityPart
from bayesmort.models.fertility.recovery import Recovery, maximum_likelihood
from bayesmort.models.fertility.series import IN_TRANSITION, Series
from bayesmort.models.hierarchy.borrowing import cut_to_the_world, earlier_result
from bayesmort.models.hierarchy.shocks import shock_correlation
from bayesmort.projection import Projection, load
from bayesmort.projection.ensemble import versions

ESTIMATES = ("rho", "sigma_eps", "shock_share", "start_chance", "plateau_sd")


def _phases(series: Series, variant: str, priors: Mapping[str, Prior]) -> tuple[Decline, Recovery]:
    decline, seen = Decline(series, variant == "default", priors), series.recovery_steps()[0]
    recovering = series.take(np.unique(seen) if len(seen) else np.arange(1))
    return decline, Recovery(recovering, variant, priors, list(decline.terms.coords["region"]))


def _careful(sampler: Sampler) -> Sampler:
    """The UN's flat priors leave a ridge as ρ nears 1, which takes small steps and many of them."""
    return replace(sampler, target_accept=max(sampler.target_accept, 0.97), draws=2 * sampler.draws)


def _shorter_steps(sampler: Sampler) -> Sampler:
    """The default's five-year decline needs no more of these steps, and diverges less with them."""
    return replace(sampler, target_accept=max(sampler.target_accept, 0.92))


def hierarchy_runs(series: Series, variant: str, priors: Mapping[str, Prior]) -> list[Run]:
    """The two phases share no parameter, so each is sampled on its own."""
    decline, recovery = _phases(series, variant, priors)
    first = Run(
        "decline",
        "the decline (Phase II)",
        decline.pymc_model,
        decline.label,
        decline.start(),
        spreads=SPREADS,
        depth=6 if variant == "default" else USUAL_DEPTH,
    )
    if variant == "un2010":
        return [first]
    if (variant, series.step) == ("default", 5):
        first = replace(first, adjust=_shorter_steps)
    what = "low fertility (Phase III)"
    second = Run("recovery", what, recovery.pymc_model, recovery.label, recovery.start())
    return [first, replace(second, adjust=_careful) if variant == "un2019" else second]


def fitted_hierarchy(series: Series, variant: str, runs: Sequence[Draws]) -> FertilityPart:
    """The sampled phases together, with what is estimated beside them."""
    estimates, notes = xr.Dataset(), []
    if variant == "un2010":
        rho, sd, steps = maximum_likelihood(series)
        estimates = xr.Dataset({"rho": rho, "sigma_eps": sd})
        source = f"from {steps} steps" if steps else "as the UN published them, for want of data"
        notes.append(f"Phase III has rho = {rho:.4f} and s = {sd:.3f}, {source}.")
        if rho >= 1:
            notes.append("With rho over 1, Phase III moves away from 2.1. Prefer un2019.")
    elif not len(series.recovery_steps()[0]):
        notes.append("No population has reached Phase III, so it rests on its priors alone.")
    if not series.years_in_transition().any():
        notes.append(
            f"No population is seen to decline from a TFR over {IN_TRANSITION}, so Phase II rests "
            "on its priors and may not converge. To borrow the UN's, pass hierarchy='world' "
            "(--hierarchy world)."
        )
    posteriors = [run.posterior.reindex(population=series.populations) for run in runs]
    part = FertilityPart(
        history=xr.Dataset(),
        # The populations' draws are in `joined`, and need not be stored twice.
        runs=[replace(run, posterior=run.posterior.drop_dims("population")) for run in runs],
        notes=notes,
        series=series,
        joined=xr.merge(same_length(posteriors), join="exact", compat="no_conflicts"),
        estimates=estimates,
    )
    if variant == "default":
        shares = shock_correlation(part.phases(None).standardised_errors(), series.regions)
        part.estimates = xr.Dataset(
            {"shock_share": (("phase", "source"), shares)},
            {"phase": [2, 3], "source": ["world", "region"]},
        )
        part.estimates["start_chance"], part.estimates["plateau_sd"] = series.plateau()
    return part


def saved_hierarchy(source: Any, variant: str, step: int) -> Projection:
    result = earlier_result(source, "fertility", variant)
    if year_step(result.history["year"].to_numpy()) != step:
        kinds = ("annual", "five-year") if step == 5 else ("five-year", "annual")
        raise InputError(
            "The hierarchy was fitted to {} data, and these data are {}.".format(*kinds)
        )
    return result


def bundled_world(step: int) -> xr.Dataset:
    return example_data("world_tfr5" if step == 5 else "world_tfr")


def shipped_path(variant: str, step: int) -> Path:
    """Where the package keeps a variant's fit to all the bundled years, with default settings."""
    return FOLDER / f"hierarchy_{variant}_{step}.nc"


def world_only(model: Any, world: xr.Dataset) -> Projection:
    """A fit, cut down to what a borrowed hierarchy needs. The fixed seed makes it repeatable."""
    step = year_step(world["year"].to_numpy())
    return cut_to_the_world(saved_hierarchy(model.fit(world, seed=0), model.variant, step))


def bundled_hierarchy(model: Any, step: int, last_year: int) -> Projection:
    """`model` fitted to the bundled world through `last_year`: shipped, cached, or fitted now.

    Later years are left out, so that a backtest cannot learn from them.
    """
    whole = bundled_world(step)
    world = whole.sel(year=slice(None, last_year))
    if world.sizes["year"] * step < 20:
        raise InputError(
            f"The bundled world data start in 1950, too late for data that end in {last_year}."
        )
    as_shipped = world.sizes == whole.sizes and model == type(model)(
        model.variant, hierarchy="data"
    )
    if as_shipped and shipped_path(model.variant, step).exists():
        return load(shipped_path(model.variant, step))
    sources = [*sorted(Path(__file__).parent.glob("*.py")), FOLDER / "world_tfr.csv"]
    identity = repr(
        (model._specification(), world["year"].to_numpy().tolist(), versions())
    ).encode()
    digest = hashlib.sha256(identity + b"".join(path.read_bytes() for path in sources)).hexdigest()
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = (
        Path(os.environ.get("BAYESMORT_CACHE") or caches / "bayesmort") / f"world-{digest[:20]}.nc"
    )
    with contextlib.suppress(InputError):
        return load(path)
    result = world_only(model, world)
    with contextlib.suppress(OSError, InputError):  # a cache that cannot be written only costs time
        result.save(path, force=True)
    return result
