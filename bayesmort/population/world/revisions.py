"""The error of the starting point, as large as the UN's later revisions of it have been."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data.bundled import FOLDER
from bayesmort.demography.level_curves import LEVELS
from bayesmort.inference.fit import stream_seed
from bayesmort.population.movers import everyone
from bayesmort.population.world.estimates import STEP, Estimates
from bayesmort.population.world.paths import Paths

PATH = FOLDER / "revision_sizes.csv"
FEATURES = ["constant", "e0", "size"]
DEGREES_OF_FREEDOM = 3
# An error in a rate's level fades, as the projection forgets where it started. An assumption.
_HALF_LIFE = 25
NOTE = (
    "The starting population, TFR and e0 are uncertain, by as much as the UN's estimates for 2010 "
    "moved between its revisions of 2012 and 2024."
)


def features(estimates: Estimates) -> np.ndarray:
    """Of the log of an error's scale. Where people live longer, they are also better counted."""
    e0 = estimates.e0.isel(year=-1).mean("sex").to_numpy()
    size = everyone(estimates.count.to_numpy())[:, -1]
    return np.column_stack([np.ones(len(e0)), (e0 - 70) / 10, np.log(size / 5e6)])


def with_base_errors(paths: Paths, estimates: Estimates, seed: int) -> tuple[Paths, np.ndarray]:
    """The paths, and a factor (country, draw) for the starting population."""
    sizes = pd.read_csv(PATH, index_col="quantity").loc[["log_population", "log_tfr", "e0"]]
    scales = np.exp(features(estimates) @ sizes[FEATURES].to_numpy().T)
    errors = np.array(
        [
            np.random.default_rng(stream_seed(seed, ("base", name))).standard_t(
                DEGREES_OF_FREEDOM, (paths.tfr.shape[-1], 3)
            )
            for name in estimates.names
        ]
    )
    largest = sizes["largest"].to_numpy()
    count, tfr, e0 = np.moveaxis(np.clip(errors * scales[:, None], -largest, largest), -1, 0)
    left = 0.5 ** (STEP * np.arange(1, len(paths.tfr) + 1)[:, None, None] / _HALF_LIFE)
    # Death rates that the user has given are taken as they are.
    e0[list(paths.own_survival)] = 0
    moved = np.clip(paths.e0 + (left * e0)[:, :, None], LEVELS[0], LEVELS[-1])
    return replace(paths, tfr=paths.tfr * np.exp(left * tfr), e0=moved), np.exp(count)
