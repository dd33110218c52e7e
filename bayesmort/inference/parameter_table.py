"""A model's parameters as one table, for the sampler, the prior checks and the printout."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import unknown_name
from bayesmort.inference.priors import FromPyMC, LogNormal, Normal, Prior, Uniform, require_within
from bayesmort.inference.variance_split import Split


@dataclass(frozen=True)
class Term:
    """A scalar; a vector along `dim` with one prior; or one with a prior for some of its labels."""

    prior: Prior | Sequence[Prior | None]
    dim: str | None = None

    def families(self) -> dict[str, list[int]]:
        """For a list of priors, the positions that each family of distributions takes."""
        positions: dict[str, list[int]] = {}
        for position, prior in enumerate(self.prior):  # type: ignore[arg-type]
            if prior is not None:
                # Only our own classes are sure to take a vector for each argument.
                family = str(position) if isinstance(prior, FromPyMC) else type(prior).__name__
                positions.setdefault(family, []).append(position)
        return positions


@dataclass(frozen=True)
class Terms:
    """`pairs` names lasting and transitory deviations that are best sampled as a `Split`.

    `ridges` has, for a scalar, an earlier one and the slope at which it follows that one in the
    posterior. If its prior is normal, its distance from that line is sampled.
    """

    terms: Mapping[str, Term]
    coords: Mapping[str, Sequence[Any]]
    pairs: Sequence[tuple[str, str]] = ()
    ridges: Mapping[str, tuple[str, float]] = field(default_factory=dict)

    def _splits(self) -> list[Split]:
        """The pairs whose priors are all log-normal, as they are by default."""
        found = []
        for names in self.pairs:
            priors: Any = [self.terms[name].prior if name in self.terms else None for name in names]
            if all(isinstance(part, list) and {*map(type, part)} == {LogNormal} for part in priors):
                found.append(Split(names, priors))
        return found

    def with_priors(self, priors: Mapping[str, Prior]) -> "Terms":
        """These terms with any of the user's priors that name one of them."""
        replaced = {
            name: Term(priors[name], term.dim)
            for name, term in self.terms.items()
            if name in priors
        }
        return replace(self, terms={**self.terms, **replaced})

    def with_labels(self, **coords: Any) -> "Terms":
        return replace(self, coords={**self.coords, **coords})

    def check_replacements(self, priors: Mapping[str, Prior]) -> None:
        """Refuse a name that is no term, and a prior that reaches where its parameter cannot."""
        for name, prior in priors.items():
            if name not in self.terms:
                raise unknown_name("prior", name, self.terms)
            default = self.terms[name].prior
            usual = default if isinstance(default, Prior) else next(filter(None, default))
            lower, upper = usual.support
            if isinstance(usual, Uniform) and upper != 1:  # such bounds are a choice, not a law
                lower, upper = 0, np.inf
            require_within(name, prior, lower, upper)

    def declare(self) -> dict[str, Any]:
        """Add the variables to the current PyMC model. A label without a prior gets 0."""
        from bayesmort.inference.sampler import named, pm, pt, random_variable

        found = {name: v for split in self._splits() for name, v in split.declare().items()}
        for name, term in self.terms.items():
            labels = {term.dim: self.coords[term.dim]} if term.dim else {}
            if name in found:
                found[name] = named(name, found[name], labels)
                continue
            if name in self.ridges and isinstance(term.prior, Normal):
                line = self._line(name, found)
                distance = pm.Normal(f"{name}:ridge", term.prior.mu - line, term.prior.sigma)
                found[name] = named(name, distance + line, labels)
                continue
            if isinstance(term.prior, Prior):
                found[name] = random_variable(name, term.prior, labels)
                continue
            families = term.families()
            priors: Sequence[Any] = term.prior
            pieces = [
                random_variable(f"{name}:{family}", [priors[i] for i in at])
                for family, at in families.items()
            ]
            order = [i for at in families.values() for i in at]
            source = [order.index(i) if i in order else len(order) for i in range(len(term.prior))]
            joined = pt.concatenate([*pieces, np.zeros(1)])[np.array(source)]
            found[name] = named(name, joined, labels)
        return found

    def _line(self, name: str, values: Mapping[str, Any]) -> Any:
        other, slope = self.ridges[name]
        return slope * values[other]

    def label(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        """The sampler's arrays as a posterior, with NaN for a label without a prior."""
        variables = {}
        for split in self._splits():
            arrays = {**arrays, **split.label(arrays)}
        for name, term in self.terms.items():
            if name in arrays:
                values = arrays[name]
            elif name in self.ridges:
                values = arrays[f"{name}:ridge"] + self._line(name, arrays)
            else:
                size = len(self.coords[term.dim or ""])
                values = np.full((*next(iter(arrays.values())).shape[:2], size), np.nan)
                for family, at in term.families().items():
                    values[..., at] = arrays[f"{name}:{family}"]
            variables[name] = (("chain", "draw", term.dim)[: values.ndim], values)
        used = {term.dim for term in self.terms.values()}
        return xr.Dataset(
            variables, {dim: list(at) for dim, at in self.coords.items() if dim in used}
        )

    def draw_prior(self, rng: np.random.Generator, draws: int) -> dict[str, np.ndarray]:
        found = {}
        for name, term in self.terms.items():
            if isinstance(term.prior, Prior):
                shape = (draws, len(self.coords[term.dim])) if term.dim else draws
                found[name] = term.prior.draw(rng, shape)
            else:
                columns = [p.draw(rng, draws) if p else np.zeros(draws) for p in term.prior]
                found[name] = np.stack(columns, axis=-1)
        return found

    def describe(self) -> dict[str, str]:
        lines = {}
        for name, term in self.terms.items():
            if isinstance(term.prior, Prior):
                lines[name + (f"[{term.dim}]" if term.dim else "")] = str(term.prior)
            else:
                pairs = zip(self.coords[term.dim or ""], term.prior, strict=True)
                lines |= {f"{name}[{label}]": str(prior) for label, prior in pairs if prior}
        return lines


def flat_draws(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Each variable with its chains joined into one leading axis, and 0 for NaN."""
    return {
        str(name): np.nan_to_num(values.to_numpy()).reshape(-1, *values.shape[2:])
        for name, values in posterior.transpose("chain", "draw", ...).items()
    }
