"""The convergence figures that travel with a result, and the verdict on them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

GREATEST_RHAT, LEAST_ESS = 1.01, 400


@dataclass(frozen=True)
class Convergence:
    """The worst figure over all sampled parameters. All are None if nothing was sampled.

    `impossible` says what is wrong with a projection's trajectories. If anything is, the result
    does not count as converged, however well it was sampled. `unchecked` names draws that were
    made elsewhere. Their convergence is unknown, and the verdict says so.
    """

    rhat: float | None = None
    ess_bulk: float | None = None
    ess_tail: float | None = None
    divergences: int = 0
    worst: str = ""
    impossible: str = ""
    unchecked: str = ""

    @property
    def converged(self) -> bool:
        """Whether no fault was found. Imported draws are no failure of a run."""
        return self._well_sampled and not self.impossible

    @property
    def _well_sampled(self) -> bool:
        if self.rhat is None or self.ess_bulk is None or self.ess_tail is None:
            return True
        enough = self.ess_bulk >= LEAST_ESS and self.ess_tail >= LEAST_ESS
        return self.rhat <= GREATEST_RHAT and enough and not self.divergences

    @property
    def figures(self) -> str:
        return (
            f"R-hat {self.rhat:.3f}, bulk ESS {self.ess_bulk:.0f}, tail ESS {self.ess_tail:.0f}, "
            f"{self.divergences} divergences"
        )

    @property
    def verdict(self) -> str:
        if self.impossible:
            sampling = replace(self, impossible="")
            return (
                f"IMPOSSIBLE TRAJECTORIES: {self.impossible}. The model does not suit these data "
                "or this horizon: do not trust the intervals."
            ) + ("" if sampling.converged else f" {sampling.verdict}")
        if self.unchecked and self.converged:
            rest = f" For the rest: {replace(self, unchecked='')}" * (self.rhat is not None)
            return f"Convergence was NOT CHECKED for {self.unchecked}.{rest}"
        if self.rhat is None:
            return "Nothing was sampled, so there is no convergence to check."
        if self.converged:
            return f"Converged: {self.figures}."
        return (
            f"NOT CONVERGED: {self.figures}; worst in {self.worst}. We ask for R-hat at most "
            f"{GREATEST_RHAT}, ESS at least {LEAST_ESS} and no divergence. Do not trust the "
            "intervals: raise the sampler's draws or target_accept (--sampler-draws, "
            "--target-accept)."
        )

    def of(self, source: str) -> "Convergence":
        """The same, saying which of several fits it blames."""
        worst, impossible = (text and f"{source}: {text}" for text in (self.worst, self.impossible))
        unchecked = self.unchecked and f"{self.unchecked} ({source})"
        return replace(self, worst=worst, impossible=impossible, unchecked=unchecked)

    def __str__(self) -> str:
        return self.verdict


MADE_ELSEWHERE = Convergence(unchecked="draws that bayesmort did not sample")


def worst_of(parts: Iterable[Convergence]) -> Convergence:
    """The verdict on several runs or parameters together."""
    parts = list(parts)
    sampled = [part for part in parts if part.rhat is not None]
    impossible = "; ".join(part.impossible for part in parts if part.impossible)
    unchecked = "; ".join(dict.fromkeys(part.unchecked for part in parts if part.unchecked))
    if not sampled:
        return Convergence(impossible=impossible, unchecked=unchecked)
    return Convergence(
        max(part.rhat or 0 for part in sampled),
        min(part.ess_bulk or 0 for part in sampled),
        min(part.ess_tail or 0 for part in sampled),
        sum(part.divergences for part in parts),
        # One that failed is to blame, even if another has fewer effective draws.
        min(sampled, key=lambda part: (part._well_sampled, part.ess_bulk or 0)).worst,
        impossible,
        unchecked,
    )
