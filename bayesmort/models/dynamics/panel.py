"""A panel of related series: its place in a PyMC model, and its futures given the past."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import sub
from typing import Any

import numpy as np

from bayesmort.models.dynamics import dense
from bayesmort.models.dynamics.episode import Episode
from bayesmort.models.dynamics.processes import Process, whitening_weights

# Variances, in log mortality, that stand for "unknown" beside signals of about 0.1.
_UNKNOWN_LEVEL, _MISSING = 100.0, 1e4


@dataclass(frozen=True)
class Observations:
    """`values` (series, year, index), NaN where missing, with their sampling `noise`.

    The level of each series is unknown. `unit` (index) is the size of a change of 1 in log rates.
    """

    values: np.ndarray
    noise: np.ndarray
    unit: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.values).all(axis=-1, keepdims=True)

    @property
    def level(self) -> np.ndarray:
        return _UNKNOWN_LEVEL * self.unit**2.0

    @property
    def filled_noise(self) -> np.ndarray:
        missing = np.diag(_MISSING * self.unit**2)
        return np.ascontiguousarray(np.where(self.known[..., None], self.noise, missing))

    def centre(self, values: np.ndarray) -> np.ndarray:
        """The mean over known years."""
        total = np.where(self.known, values, 0).sum(axis=-2, keepdims=True)
        return total / np.maximum(self.known.sum(axis=-2, keepdims=True), 1)

    def centred(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.known, values - self.centre(values), 0)


@dataclass(frozen=True)
class Panel:
    """The law of the series for given parameters, in PyTensor or with a leading axis of draws.

    `transitory` is a covariance, times `weight` (year) and split by `shared_transitory`.
    `mix` gives, for a process or else for None, the root of a correlation between the series' own
    future shocks. The likelihood leaves it out.
    """

    own: Sequence[Process]
    shared: Sequence[Process]
    scale: Any
    transitory: Any
    shared_transitory: Any = 0.0
    weight: Any = 1.0
    episode: Episode | None = None
    mix: Mapping[type[Process] | None, np.ndarray] = field(default_factory=dict)

    def _yearly(self, years: int) -> tuple[Any, Any]:
        """The covariance (..., year, d, d) of own transitory shocks, unscaled, and shared ones."""
        weight = self.weight * np.ones(years)
        yearly = weight[..., None, None] * self.transitory[..., None, :, :]
        if not self.shared:
            return yearly, 0 * yearly
        share = self.shared_transitory[..., None, None, None]
        return (1 - share) * yearly, share * yearly

    def _episode(self, xp: Any) -> Any:
        """(..., series and last the shared one, d, d)."""
        if self.episode:
            return xp.concatenate([self.episode.own, self.episode.shared[..., None, :, :]], axis=-3)
        scales = xp.concatenate([self.scale, self.scale[..., :1]], axis=-1)
        return scales[..., None, None] * (0 * self.transitory[..., None, :, :])

    def covariances(self, seen: Observations, ahead: int = 0, xp: Any = np) -> dense.Covariances:
        years = seen.values.shape[1]
        own = _by_lag(self.own, years + ahead, xp)
        shared = _by_lag(self.shared, years + ahead, xp) if self.shared else own[..., :0, :, :]
        yearly, shared_noise = self._yearly(years)
        noise = self.scale[..., None, None, None] ** 2 * yearly[..., None, :, :, :]
        episode = self.episode
        by_years = episode.by_years(episode.past, xp) if episode else own[..., 0, :0, :0]
        return dense.Covariances(
            own,
            shared,
            self.scale,
            noise + seen.filled_noise,
            shared_noise,
            by_years,
            self._episode(xp),
        )

    def matrices(self, seen: Observations) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Each draw's `dense.matrices`."""
        _, years, d = seen.values.shape
        for parts in zip(*self.covariances(seen), strict=True):
            yield dense.matrices(dense.Covariances(*parts), years, d, bool(self.shared), np)

    def observe(
        self,
        name: str,
        seen: Observations,
        labels: Mapping[str, Any],
        slope: Any = None,
        basis: np.ndarray | None = None,
        on_first: np.ndarray | None = None,
        accelerated: bool = False,
        offset: Any = None,
    ) -> None:
        """Add `seen`, whose mean is `slope` times `basis`, to the current PyMC model.

        `on_first` marks the indices whose `basis` includes the observed first index. An `offset`
        (1, year, index) is added to the mean.
        """
        from bayesmort.inference.sampler import data, pt

        (_, years, d), centred = seen.values.shape, seen.centred(seen.values)
        means = [] if basis is None else [slope * data(seen.centred(basis))]
        if self.episode and self.episode.mean.any():
            means.append(self.episode.past_mean(years, pt))
        if offset is not None:
            share = data(seen.known / np.maximum(seen.known.sum(axis=1, keepdims=True), 1))
            means.append(data(seen.known) * (offset - (share * offset).sum(axis=1, keepdims=True)))
        if accelerated:
            from bayesmort.inference.accelerators.potential import kernel_potential

            inputs = self.kernel_inputs(reduce(sub, means, data(centred)), years, pt)
            kernel_potential(name, self.kernel(seen).LIKELIHOOD, inputs, [data(seen.filled_noise)])
            return
        regression = data(np.zeros(d)) if on_first is None else slope * on_first
        mean = sum(means) - regression * centred[..., :1]
        own, shared = dense.matrices(self.covariances(seen, 0, pt), years, d, bool(self.shared), pt)
        filled = centred + seen.centre(seen.values)
        dense.integrated_series(name, filled, seen.known, mean, regression, own, shared, labels)

    def kernel(self, seen: Observations) -> Any:
        """The module that has this panel's compiled likelihood."""
        from bayesmort.inference.accelerators.likelihoods import (
            gaussian_likelihood,
            lanes_likelihood,
            pooled_likelihood,
        )

        if self.shared:
            return pooled_likelihood
        return lanes_likelihood if len(seen.values) > 1 else gaussian_likelihood

    def kernel_inputs(self, residual: Any, years: int, xp: Any) -> list[Any]:
        """The parameters of its `kernel`."""
        weights, terms = whitening_weights(self.own, years, 1 + 0 * self.transitory[..., 0, 0], xp)
        by_years = weights[..., :0, :0]
        if self.episode:
            by_years = self.episode.filtered_by_years(weights, years, terms, xp)
        own, (yearly, shared) = _by_lag(self.own, 2 * terms - 1, xp), self._yearly(years)
        inputs = [own, yearly, self.scale, by_years, self._episode(xp), weights, residual]
        return inputs + ([_by_lag(self.shared, 2 * terms - 1, xp), shared] if self.shared else [])

    def _solved(self, residual: np.ndarray, seen: Observations, accelerate: bool) -> np.ndarray:
        """K⁻¹ r, as (draw, series, year, index)."""
        if accelerate:
            try:
                return self._solved_by_kernel(residual, seen)
            except Exception as error:
                warnings.warn(
                    f"A compiled kernel could not be used ({type(error).__name__}). The projection "
                    "uses plain algebra, which gives the same result and is slower.",
                    RuntimeWarning,
                    stacklevel=2,
                )
        pairs = zip(self.matrices(seen), residual, strict=True)
        return np.array([dense.solve(own, shared, r) for (own, shared), r in pairs])

    def _solved_by_kernel(self, residual: np.ndarray, seen: Observations) -> np.ndarray:
        """K⁻¹ r is minus the gradient of the log likelihood in the residual."""
        given = self.kernel_inputs(residual, residual.shape[2], np)
        inputs, kernel = [np.array(each, order="C") for each in given], self.kernel(seen)
        gradients, noise = [np.zeros(each.shape) for each in inputs], seen.filled_noise
        for x, out in zip(zip(*inputs, strict=True), zip(*gradients, strict=True), strict=True):
            if self.shared:
                kernel.accumulate(x[:7], x[7:], noise, out[:7], out[7:], False)
            else:
                kernel.accumulate(x, noise, out)
        return -gradients[6]

    def lasting(self, rng: np.random.Generator, years: int) -> np.ndarray:
        """Paths (draw, series, year, index) from the prior."""
        total = self.scale[..., None] * _simulate(
            self.own, rng, years, self.scale.shape[1], self.mix
        )
        return np.moveaxis(total + _simulate(self.shared, rng, years, 1, {}), 0, 2)

    def passing(self, rng: np.random.Generator, weight: np.ndarray) -> np.ndarray:
        """Transitory shocks (draw, series, year, index), for `weight` (draw, year)."""
        share = np.reshape(self.shared_transitory if self.shared else 0.0, (-1, 1, 1))
        own_rng, shared_rng = rng.spawn(2)
        series, years = self.scale.shape[1], weight.shape[1]
        own = _shocks(self.transitory, own_rng, series, self.mix.get(None))(years)
        shared = _shocks(self.transitory, shared_rng, 1, None)(years)
        total = np.sqrt(1 - share) * self.scale[..., None] * own + np.sqrt(share) * shared
        return np.moveaxis(total, 0, 2) * np.sqrt(weight)[:, None, :, None]

    def _struck(self, rng: np.random.Generator, past: int, ahead: int) -> np.ndarray:
        """The episode (draw, series, year, index) from the prior, over all past and later years."""
        draws, series = self.scale.shape
        paths = np.zeros((draws, series, past + ahead, self.transitory.shape[-1]))
        if episode := self.episode:
            count, identity = len(episode.struck), np.tile(np.eye(paths.shape[-1]), (draws, 1, 1))
            normal = _shocks(identity, rng, series, self.mix.get(None))(count)
            shocks = (_root(episode.own) @ normal[..., None])[..., 0]
            shocks += _shocks(episode.shared, rng, 1, None)(count) + episode.mean
            response = episode.response(episode.past + ahead, np)
            paths[:, :, past - episode.past :] = np.einsum("ntj,jnsi->nsti", response, shocks)
        return paths

    def _seen(
        self, rng: np.random.Generator, seen: Observations, lasting: np.ndarray, struck: np.ndarray
    ) -> np.ndarray:
        draws, series, (_, years, d) = len(lasting), lasting.shape[1], seen.values.shape
        passing = self.passing(rng, self.weight * np.ones((draws, years)))
        root = _root(np.where(seen.known[..., None], seen.noise, 0))
        noise = np.einsum("stij,nstj->nsti", root, rng.standard_normal((draws, series, years, d)))
        return lasting[:, :, :years] + struck[:, :, :years] + passing + noise

    def replicate(
        self, rng: np.random.Generator, seen: Observations, lasting: np.ndarray
    ) -> np.ndarray:
        """What would be observed of these lasting paths, about a mean of zero."""
        return self._seen(rng, seen, lasting, self._struck(rng, seen.values.shape[1], 0))

    def condition(
        self,
        rng: np.random.Generator,
        seen: Observations,
        mean: np.ndarray | float,
        ahead: int,
        accelerate: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Given the past: lasting paths about `mean` from the last past year to `ahead` years on,
        and what the episode adds in those later years.

        A path from the prior is moved by the conditional mean of what it got wrong (Matheron's
        rule), which is an exact draw and carries the uncertainty of the jump-off.
        """
        years = seen.values.shape[1]
        path_rng, past_rng, episode_rng = rng.spawn(3)
        lasting = self.lasting(path_rng, years + ahead)
        struck = self._struck(episode_rng, years, ahead)
        error = seen.values - mean - self._seen(past_rng, seen, lasting, struck)
        paths, centred = lasting[:, :, years - 1 :] + seen.centre(error), seen.centred(error)
        weights = self._solved(centred, seen, accelerate)
        own, shared, scale, noise, common, by_years, episode = self.covariances(seen, ahead)
        pooled = weights.sum(axis=1, keepdims=True)
        expected = scale[..., None, None] ** 2 * _carried(own, weights)
        expected += _carried(shared, pooled) if self.shared else 0
        # The level is what the last year has left, once every other part is taken from it.
        passed = noise[:, :, -1] @ weights[:, :, -1, :, None]
        passed += common[:, None, -1] @ pooled[:, :, -1, :, None]
        if self.episode:
            for between, each in ((episode[:, :-1], weights), (episode[:, -1:], pooled)):
                passed += between @ (by_years[:, None, -1:] @ each[:, :, -self.episode.past :]).mT
        paths += expected - expected[:, :, :1] + centred[:, :, -1:] - passed.mT
        later = struck[:, :, years:]
        return paths, later + self.episode.expected(weights, ahead) if self.episode else later


def _by_lag(processes: Sequence[Process], lags: int, xp: Any) -> Any:
    lag = np.arange(lags, dtype=float)[:, None, None]
    return sum(process.by_lag(lag if xp is np else xp.as_tensor(lag), xp) for process in processes)


def _carried(by_lag: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A process's covariance with the past, times `weights`, from the last past year on."""
    (draws, series, years, d), lags = weights.shape, by_lag.shape[1]
    # Each later year's lags, against the past in reverse.
    windows = np.lib.stride_tricks.sliding_window_view(by_lag, years, axis=1)
    past = weights[:, :, ::-1].swapaxes(2, 3).reshape(draws, series, d * years)
    found = past @ windows.reshape(draws, -1, d * years).mT
    return found.reshape(draws, series, lags - years + 1, d)


def _root(covariance: np.ndarray) -> np.ndarray:
    """A square root that tolerates indices of zero variance."""
    sd = np.sqrt(np.einsum("...ii->...i", covariance))
    safe = np.where(sd > 0, sd, 1)
    correlation = covariance / safe[..., None] / safe[..., None, :]
    return sd[..., None] * np.linalg.cholesky(correlation + 1e-10 * np.eye(sd.shape[-1]))


def _shocks(
    covariance: np.ndarray, rng: np.random.Generator, series: int, mix: np.ndarray | None
) -> Callable[[int], np.ndarray]:
    root = _root(covariance)

    def draw(years: int) -> np.ndarray:
        # Years come first, so that a longer projection extends a shorter one with the same seed.
        normal = rng.standard_normal((years, len(root), series, root.shape[-1]))
        if mix is not None:
            normal = (normal.reshape(-1, len(mix)) @ mix.T).reshape(normal.shape)
        return (
            normal * root
            if root.shape[-1] == 1
            else np.einsum("tnsj,nij->tnsi", normal, root, optimize=True)
        )

    return draw


def _simulate(
    processes: Sequence[Process],
    rng: np.random.Generator,
    years: int,
    series: int,
    mix: Mapping[type[Process] | None, np.ndarray],
) -> np.ndarray | int:
    return sum(
        process.simulate(
            _shocks(process.covariance, stream, series, mix.get(type(process), mix.get(None))),
            years,
        )
        for process, stream in zip(processes, rng.spawn(len(processes)), strict=True)
    )
