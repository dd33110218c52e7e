import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from support import grouped, mortality_projection, status, synthetic

SAMPLER = bm.Sampler(200, 150, 2, retries=0)


@pytest.fixture(scope="module")
def national(tvf_fit):
    return tvf_fit.project(2060, 200)


def book(size, ratio=0.7):
    """Men of 60 to 95 in 2000-2009, who die exactly `ratio` times as often as the nation's."""
    data = synthetic().sel(sex=["male"], year=slice(2000, None), age=slice(60, 95))
    data = data.assign_coords(population=["Fund"]) * (size / data["exposure"].mean("year").sum())
    return data.assign(deaths=data["deaths"] * ratio)


def test_a_large_book_speaks_for_itself_and_a_small_one_leans_on_its_nation(national):
    model, nation = bm.Portfolio(national, sampler=SAMPLER), national.quantity("log_rate")
    for size in (20, 200_000):
        data = book(size)
        fit = model.fit(data, seed=1)
        # With the prior's deviation of 0.25, a book of D deaths has the credibility D / (D + 16).
        deaths = data["deaths"].sum().item() / 0.7
        expected = np.log(0.7) * deaths / (deaths + 16)
        assert fit.posterior["level"].mean() == pytest.approx(expected, abs=0.04)
    apart = fit.project(2060, 200).quantity("log_rate")[0, 0] - nation[0].sel(sex="male")
    spread = apart.sel(age=75).std("draw")
    assert spread[0] < 0.02 < 0.04 < spread[-1] and not apart.sel(age=110).any()


def test_groups_one_year_and_years_past_the_nations_data_are_taken(national, tmp_path):
    data = grouped(book(1e5), range(60, 96, 5)).isel(age=slice(-1), year=[-1])
    data = data.assign_coords(year=[2010], age_width=("age", [5.0] * 7))
    fit = bm.Portfolio(national, sampler=SAMPLER).fit(data, seed=1)
    assert "For 2010 the book is set against the nation's median." in fit.notes
    fit.save(tmp_path / "fit.nc")
    ratio = bm.load_fit(tmp_path).project(2020, 100).quantity("ratio")
    assert ratio.sel(year=2011).median() == pytest.approx(0.7, abs=0.04)
    chart = bm.plot_fan(fit.project(2020, 10), "rate", ages=[70])
    assert not len(chart.axes[0].lines[1].get_ydata())  # 70-74 is not 70


def test_a_books_chart_shows_its_own_crude_rates(national):
    data = book(1e4)
    projection = bm.Portfolio(national, sampler=SAMPLER).fit(data, seed=1).project(2020, 10)
    _, at_70, _, at_100 = bm.plot_fan(projection, "rate", ages=[70, 100]).axes[0].lines
    crude = (data["deaths"] / data["exposure"]).sel(age=70).squeeze()
    np.testing.assert_allclose(at_70.get_ydata(), crude)
    assert not len(at_100.get_ydata())


@pytest.mark.parametrize("timing", ["due", "immediate", "continuous"])
def test_lives_are_valued_with_the_chance_variation_of_the_closed_form(timing):
    force, delta = 0.08, np.log(1.03)
    flat = mortality_projection(np.full((1, 4000, 1, 1), np.log(force)), range(2020, 2031))
    lives = pd.DataFrame({"Age": [100, 100, 105], "Sex": ["F", "f", "male"], "Amount": [1, 2, 2]})
    found = bm.value_lives(flat, lives, 0.03, timing=timing)
    if timing == "continuous":
        first, second, rate = force / (force + delta), force / (force + 2 * delta), delta
    else:
        q, v, rate = -np.expm1(-force), 1 / 1.03, 0.03 / 1.03
        first, second = (q * each / (1 - (1 - q) * each) for each in (v, v**2))
    np.testing.assert_allclose(found["value"], 5 * ((1 - first) / rate - (timing == "immediate")))
    assert found["with_chance"].mean() == pytest.approx(found["value"][0].item(), 0.02)
    assert found["with_chance"].std() == pytest.approx(3 * (second - first**2) ** 0.5 / rate, 0.04)
    with pytest.raises(bm.InputError, match="life 2 has the age '64.5'"):
        bm.value_lives(flat, lives.assign(Age=[64, 64.5, 70]), 0.03)


@pytest.mark.slow
def test_the_commands_value_a_book_and_export_its_tables(national, tmp_path):
    national.save(tmp_path / "nation.nc")
    book(2e4).drop_vars("age_width").to_dataframe().to_csv(tmp_path / "book.csv")
    (tmp_path / "lives.csv").write_text("age,sex,amount\n65,male,1000\n80,M,500\n")
    options = ["--national", tmp_path / "nation.nc", "--lives", tmp_path / "lives.csv"]
    rest = "--interest 0.03 --until 2060 --seed 1 --out"
    assert status("portfolio", tmp_path / "book.csv", *options, rest, tmp_path / "out") == 3
    result, values = bm.load(tmp_path / "out"), pd.read_csv(tmp_path / "out/values.csv")
    assert "the nation" in result.convergence.worst
    expected = 1000 * bm.annuity(result, 65, 0.03) + 500 * bm.annuity(result, 80, 0.03)
    np.testing.assert_allclose(values["value"], expected.squeeze(), 1e-5)
    quantiles = "--format qx --quantile 0.005 --quantile 0.5 --out"
    assert status("export", tmp_path / "out", quantiles, tmp_path / "tables") == 0
    q, gain = (
        pd.read_csv(tmp_path / f"tables/{name}.csv")
        .query("quantile == 0.005 and age == 70")
        .iloc[0]
        for name in ("q", "improvement")
    )
    drawn = result.sel(year=2030).quantity("q").sel(age=70)
    assert q["2030"] == pytest.approx(drawn.quantile(0.005).item(), 1e-4)
    assert q["2030"] == pytest.approx(q["2029"] * (1 - gain["2030"]), 1e-4)
