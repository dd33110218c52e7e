"""The world's parameters of fertility: how they are fitted, and which fits ship."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort.data.examples import example_data
from bayesmort.inference.priors import Prior
from bayesmort.inference.settings import USUAL_DEPTH, Run, Sampler
from bayesmort.models.fertility.decline import SPREADS, Decline
from bayesmort.models.fertility.part import FertilityPart
from bayesmort.models.fertility.recovery import Recovery, maximum_likelihood
from bayesmort.models.fertility.series import IN_TRANSITION, Series
from bayesmort.models.hierarchy.shipping import Shipped
from bayesmort.models.hierarchy.shocks import shock_correlation

ESTIMATES = ("rho", "sigma_eps", "shock_share", "start_chance", "plateau_sd")
_ORIGIN = "the bundled UN estimates (World Population Prospects 2022)"
# By variant and step.
SHIPPED = {
    ("default", 5): Shipped("tfr_default", tuple(range(1980, 2021, 5)), _ORIGIN),
    ("default", 1): Shipped("tfr_default_annual", (1980, 1990, 2000, 2010, 2015, 2021), _ORIGIN),
}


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
        accelerated=decline.accelerated_model,
    )
    if variant == "un2010":
        return [first]
    if (variant, series.step) == ("default", 5):
        first = replace(first, adjust=_shorter_steps)
    what = "low fertility (Phase III)"
    second = Run("recovery", what, recovery.pymc_model, recovery.label, recovery.start())
    return [first, replace(second, adjust=_careful) if variant == "un2019" else second]


def point_estimates(part: FertilityPart, variant: str) -> tuple[xr.Dataset, list[str]]:
    """What is estimated beside the sampled phases, from the informing populations; and notes."""
    series, estimates, notes = part.series, xr.Dataset(), []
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
    if variant == "default":
        shares = shock_correlation(part.phases(None).standardised_errors(), series.regions)
        estimates = xr.Dataset(
            {"shock_share": (("phase", "source"), shares)},
            {"phase": [2, 3], "source": ["world", "region"]},
        )
        estimates["start_chance"], estimates["plateau_sd"] = series.plateau()
    return estimates, notes


def bundled_world(step: int) -> xr.Dataset:
    return example_data("world_tfr5" if step == 5 else "world_tfr")
