"""A program written against any release keeps working."""

from pathlib import Path

import pytest
from public_interface import listing, losses

import bayesmort as bm
from bayesmort import cli

RELEASES = {
    path.stem: path.read_text(encoding="utf-8").splitlines()
    for path in (Path(__file__).parent / "interface").glob("*.txt")
}
# Where two releases have different defaults, the later one's holds.
SUPERSEDED = {
    "fcbb2d1": {
        "bayesmort demo --draws: default=2000 is gone",
        *(
            f"{name}: sampler was Sampler(tune=300) and is Sampler(tune=300, target_accept=0.92)"
            for name in ("AgePeriodCohort", "CairnsBlakeDowd", "PoissonLeeCarter")
        ),
    },
    "7a25fa8": set(),
}


@pytest.mark.parametrize("release", sorted({*RELEASES, *SUPERSEDED}))
def test_nothing_that_was_released_is_lost(release):
    assert set(losses(RELEASES[release], listing())) == SUPERSEDED.get(release, set())


def test_a_loss_in_the_package_is_found(monkeypatch):
    monkeypatch.setattr(bm, "__all__", [name for name in bm.__all__ if name != "annual"])
    monkeypatch.delattr(bm.Projection, "populations")
    monkeypatch.setattr(bm.Projection, "save", lambda self, path, force=True: None)
    commands = [each for each in cli.app.registered_commands if each.name != "world"]
    monkeypatch.setattr(cli.app, "registered_commands", commands)
    assert set(losses(RELEASES["7a25fa8"], listing())) >= {
        "annual is gone",
        "Projection has: populations is gone",
        "Projection.save: force was False and is True",
        "bayesmort world --until is gone",
    }


@pytest.mark.parametrize(
    "today, lost",
    [
        ("(a, b=1, d=3, *, c=2, e=None)", []),
        ("(a=0, b=1, c=2)", []),
        ("(a, *, c=2)", ["b is gone"]),
        ("(a, d=3, b=1, *, c=2)", ["b has moved"]),
        ("(a, *, b=1, c=2)", ["b has moved"]),
        ("(a, /, b=1, *, c=2)", ["a cannot be named"]),
        ("(a, b=1, *, c)", ["c was 2 and is required"]),
        ("(a, b=1, *, c=2, d)", ["d is new and required"]),
    ],
)
def test_a_signature_may_only_widen(today, lost):
    assert losses(["f: (a, b=1, *, c=2)"], [f"f: {today}"]) == [f"f: {each}" for each in lost]


@pytest.mark.parametrize(
    "flags, compatible",
    [
        (["--a: int repeated default=1", "--b: str required", "--c: int default=1"], True),
        (["--a: int repeated default=1", "--b: str default=None"], True),
        (["--a: int default=1", "--b: str required"], False),
        (["--a: int repeated required", "--b: str required"], False),
        (["--a: int repeated default=1", "--b: int required"], False),
        (["--a: int repeated default=1", "--b: str required", "--c: int required"], False),
    ],
)
def test_a_command_may_only_widen(flags, compatible):
    released, today = (
        ["bayesmort run: command", *(f"bayesmort run {flag}" for flag in each)]
        for each in (["--a: int repeated default=1", "--b: str required"], flags)
    )
    assert (not losses(released, today)) == compatible
