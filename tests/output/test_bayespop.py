"""bayesPop's files, from synthetic projections that are straight lines in time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from support import fertility_projection

FILES = ("tfr.csv", "e0F.csv", "e0M.csv")


def tfr_at(time):
    return 1 + (np.asarray(time) - 2000) / 100


def e0_at(time):
    return 80 + (np.asarray(time) - 2000) / 10


def fertility(last, step, until=2063, name="Japan"):
    past, future = np.arange(last - 30, last + 1, step), np.arange(last + step, until + 1, step)
    observed = dict(zip(past, tfr_at(past), strict=True))
    return fertility_projection([tfr_at(future), tfr_at(future) + 1], future, name, observed)


def mortality(last, step=1, until=2064, history=True):
    labels = {"population": ["Japan"], "sex": ["female", "male"]}
    years = np.arange(last - 30, until + 1, step)
    e0 = xr.DataArray(e0_at(years), {"year": years}).expand_dims(labels)
    future = e0.sel(year=slice(last + 1, None)) + xr.DataArray([0, 1], {"draw": [0, 1]})
    future = future.transpose(..., "draw", "year").to_dataset(name="e0")
    past = e0.sel(year=slice(last)).to_dataset(name="e0") if history else xr.Dataset()
    return bm.Projection("mortality", future, past)


def written(folder):
    tables = [pd.read_csv(folder / name) for name in FILES]
    return [t.pivot(index="Year", columns="Trajectory", values=t.columns[-1]) for t in tables]


@pytest.mark.filterwarnings("ignore:The files end")
@pytest.mark.parametrize("period", [1, 5])
@pytest.mark.parametrize("deaths_end", [(2009, 1), (2022, 1), (2024, 1), (2018, 5)])
@pytest.mark.parametrize("births_end", [(2018, 5), (2017, 5), (2021, 1)])
def test_every_file_has_the_same_periods_from_the_present_one(
    tmp_path, period, deaths_end, births_end
):
    bm.export([fertility(*births_end), mortality(*deaths_end)], tmp_path, period=period)
    tfr, women, men = written(tmp_path)
    years = tfr.index.to_numpy()
    assert tfr.index.equals(women.index) and tfr.index.equals(men.index)
    assert (np.diff(years) == period).all() and (period == 1 or years[0] % 5 == 3)
    projected = min(
        last + 1 if step == 1 else last // 5 * 5 + 5 for last, step in (deaths_end, births_end)
    )
    assert years[0] == (projected - 1 if period == 1 else projected // 5 * 5 - 2)
    for table, line, (last, step) in ((tfr, tfr_at, births_end), (women, e0_at, deaths_end)):
        # The time, on the scale of the input's labels, at the middle of each exported period.
        of_the_un = step == 5 and last % 5 == 3
        middle = years + 0.5 * (period == 1) - 0.5 * (not of_the_un)
        np.testing.assert_allclose(table[1].iloc[:-5], line(middle)[:-5], atol=1e-6)


def test_every_file_is_written_trajectory_by_trajectory(tmp_path):
    def twice(one):
        groups = [
            xr.concat([group, group.assign_coords(population=["China"])], "population")
            for group in (one.trajectories, one.history)
        ]
        return bm.Projection(one.kind, *groups)

    bm.export([twice(fertility(2023, 1, until=2030)), twice(mortality(2019, until=2030))], tmp_path)
    years = range(2019, 2031)
    order = [[code, draw, year] for code in (392, 156) for draw in (1, 2) for year in years]
    for name, line in zip(FILES, (tfr_at, e0_at, e0_at), strict=True):
        table = pd.read_csv(tmp_path / name)
        assert table[["LocID", "Trajectory", "Year"]].to_numpy().tolist() == order
        # bayesPop labels a place's first rows up to the present with those years, unsorted.
        past = table.query("LocID == 156 and Year <= 2023").iloc[:5, -1]
        np.testing.assert_allclose(past, line(years[:5]), atol=1e-6)


def test_a_period_is_filled_from_its_observed_years(tmp_path):
    bm.export([fertility(2018, 5), mortality(2022)], tmp_path)
    tfr, women, _ = written(tmp_path)
    assert (tfr[2] - tfr[1]).iloc[:2].tolist() == pytest.approx([0, 1])
    assert (women[2] - women[1]).iloc[:3].tolist() == pytest.approx([0, 1 / 2, 1])


def test_what_cannot_be_filled_is_said(tmp_path):
    with pytest.warns(UserWarning, match="e0F.csv has nothing before 2028"):
        bm.export([fertility(2018, 5), mortality(2024, history=False)], tmp_path / "a")
    assert [table.index[0] for table in written(tmp_path / "a")] == [2028] * 3
    with pytest.raises(bm.InputError, match="share no whole period"):
        bm.export([fertility(2018, 5), mortality(2000, until=2015)], tmp_path / "b")


@pytest.mark.parametrize("name, code", [("Russia", 643), ("Taiwan", 158), ("Hong Kong", 344)])
def test_everyday_names_have_their_location_code(tmp_path, name, code):
    (path,) = bm.export(fertility(2018, 5, name=name), tmp_path)
    assert set(pd.read_csv(path)["LocID"]) == {code}


def test_variants_ramp_as_the_uns_do(data_folder):
    un = pd.read_csv(data_folder / "wpp2024/japan_projection.csv")
    table = bm.variants(fertility_projection(un["tfr"], un["year"], past={2023: 1.2}))
    np.testing.assert_allclose(table[["low", "high"]], un[["tfr_low", "tfr_high"]], atol=1e-3)


def test_five_year_variants_ramp_from_the_last_estimate():
    whole = fertility(2018, 5)
    for projection, gaps in (
        (whole, [0.25, 0.4, 0.5]),
        (whole.sel(year=slice(2028, None)), [0.4, 0.5, 0.5]),
    ):
        table = bm.variants(projection)
        assert (table["median"] - table["low"])[:3].tolist() == pytest.approx(gaps)
