"""The sampler's own evaluation of a model, against PyTensor's, SciPy's and finite differences."""

import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.inference.accelerators.likelihoods import fertility_decline as kernel
from bayesmort.inference.accelerators.tape.density import Density
from bayesmort.inference.sampler.standard import GraphDensity
from bayesmort.inference.sampler.whitening import whiten
from bayesmort.models.fertility.decline import SPREADS, Decline, decrement
from bayesmort.models.fertility.recovery import Recovery
from bayesmort.models.fertility.series import Series
from support import e0_world, migration_world, synthetic

pytestmark = pytest.mark.slow


def tvf(spec, residual=False, names="AB"):
    part = spec._part(synthetic(*names, years=range(2011, 2022)))
    return (part.residual if residual else part.indices).pymc_model(accelerated=True), {}


def fertility(variant, phase, name="world_tfr5"):
    series = Series.of(bm.example_data(name).isel(population=slice(0, 40)), variant != "default")
    decline = Decline(series, variant == "default", {})
    recovery = Recovery(series, variant, {}, list(decline.terms.coords["region"]))
    chosen = decline if phase == 2 else recovery
    return (decline.accelerated_model if phase == 2 else recovery.pymc_model)(), chosen.start()


def count(spec, size=1e3):
    (run,) = spec._part(synthetic(size=size).isel(sex=[0])).plan()
    return (run.accelerated or run.build)(), run.start


def life_expectancy(variant, position):
    world = e0_world()
    world["e0"][3, :, 4] -= 12  # a crisis, a gap and a late start take the kernel's other branches
    world["e0"][5, :, 6] = world["e0"][7, :, :3] = np.nan
    run = bm.HierarchicalE0(variant)._part(world).plan()[position]
    return (run.accelerated or run.build)(), run.start


def migration(variant):
    world = migration_world(20)
    world["rate"][5, 6] = world["rate"][7, :3] = np.nan
    (run,) = bm.HierarchicalMigration(variant)._part(world).plan()
    return (run.accelerated or run.build)(), run.start


MODELS = {
    "migration": lambda: migration("default"),
    "migration-un": lambda: migration("un"),
    "e0 level": lambda: life_expectancy("default", 0),
    "e0 gap": lambda: life_expectancy("default", 1),
    "e0-un": lambda: life_expectancy("un", 0),
    "default": lambda: tvf(bm.TVF()),
    "two groups of lanes": lambda: tvf(bm.TVF(), names="ABCDEFGH"),
    "alone, no pandemic": lambda: tvf(bm.TVF(pandemic=()), names="A"),
    "residual": lambda: tvf(bm.TVF(), residual=True),
    "mixed": lambda: tvf(
        bm.TVF(k=bm.Curve(volatility=bm.HalfNormal(1)), S=bm.AR1(), g=bm.Regression())
    ),
    **{
        f"{v} {phase}": lambda v=v, phase=phase: fertility(v, phase)
        for v in ("default", "un2019")
        for phase in (2, 3)
    },
    "annual": lambda: fertility("default", 2, "world_tfr"),
    "poisson": lambda: count(bm.PoissonLeeCarter(ages=(60, 80), likelihood="negative_binomial")),
    "cbd": lambda: count(bm.CairnsBlakeDowd()),
    "apc": lambda: count(bm.AgePeriodCohort()),
}


@pytest.mark.parametrize("name", MODELS)
def test_value_and_gradient_are_pytensors_and_agree_with_finite_differences(name):
    model, start = MODELS[name]()
    density, rng = Density(model, start), np.random.default_rng(0)
    point = density.centre + density.spread * rng.uniform(-0.02, 0.02, len(density.centre))
    (value, gradient), expected = density(point), GraphDensity(model, start)(point)
    assert value == pytest.approx(expected[0], rel=1e-6)
    np.testing.assert_allclose(gradient, expected[1], rtol=1e-6, atol=1e-6)
    # Both take a kernel's own word for its gradient, which differences do not.
    for _ in range(3):
        step = 1e-5 * density.spread * rng.standard_normal(len(point))
        assert (density(point + step)[0] - density(point - step)[0]) / 2 == pytest.approx(
            gradient @ step, rel=5e-3, abs=1e-7
        )


def test_gradient_ascent_moves_everything_but_the_spreads():
    density = Density(*fertility("un2019", 2, "world_tfr"))
    start = density.centre + density.spread
    ascended = density.gradient_ascent(start, SPREADS)
    assert density(ascended)[0] > density(start)[0] + 100
    before, after = (density.constrained(each[None, None]) for each in (start, ascended))
    unmoved = {name for name in before if np.array_equal(before[name], after[name])}
    assert unmoved == {"psi_squared", "delta4_squared", "delta_squared"}


@pytest.mark.parametrize("ages", [(50, 70), (55, 89), (60, 80)])
def test_whitening_keeps_out_of_a_mode_at_a_correlation_of_one(ages):
    spec = bm.CairnsBlakeDowd(ages=ages)
    density = Density(*count(spec, 2e5))
    whiten(density)
    assert abs(density.constrained(density.centre[None, None])["correlation"].item()) < 0.999
    assert np.isfinite(density(density.spread)[0])


@pytest.mark.parametrize("inverse_nu", [0, 0.25])
def test_the_fertility_kernel_is_the_written_model(inverse_nu):
    f = np.array([6.8, 6.5, 5.6, 4.1, 3.3, 2.2, 2.0])
    country = np.array([1.1, 1.5, 2.5, 1.7, 6.8, 1.3, 0.4])
    steps = np.column_stack(
        [f[:-1], np.diff(f), [1, 0, 0, 0, 0, 0], [1, 1, 0, 0, 0, 0], np.arange(6)]
    )
    error = np.diff(f) + decrement(f[:-1], *country[:5])
    sd = (
        1.3
        * np.where(steps[:, 3], 1.5, 1)
        * np.maximum(0.04, 0.2 + np.where(f[:-1] > 4, -0.03, 0.1) * (f[:-1] - 4))
    )
    law = stats.t(1 / inverse_nu) if inverse_nu else stats.norm
    carried = error[:-1]
    if inverse_nu:
        limited = carried / np.hypot(1, carried / 0.5)
        carried = limited + 0.3 * (limited - np.convolve(limited, [1 / 3] * 3)[:5])
    mean, sd = np.append(-0.2, 0.4 * carried), np.append(0.3, sd[1:])
    errors = np.array([0.2, 0.03, 0.1, 4, 1.5, -0.2, 0.3, inverse_nu, 0.04, 1 / 0.5**2, 0.3, 3])
    grouped = kernel.in_groups(np.zeros(6, int), steps, 1)
    value = kernel.log_likelihood(country[:, None].copy(), errors, *grouped)[0]
    assert value == pytest.approx((law.logpdf((error - mean) / sd) - np.log(sd)).sum())


def test_a_vector_of_truth_values_keeps_its_values():
    from bayesmort.inference.sampler import pm, pt

    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("weight", pt.stack([x < 50, x > -50, x > 50]).sum() * x)
    _, gradient = Density(model, {})(np.array([0.5]))
    assert gradient == pytest.approx([2 - 0.5])
