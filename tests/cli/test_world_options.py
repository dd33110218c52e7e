"""The options of `bayesmort world` are those of `project_world`."""

import pytest
import xarray as xr

import bayesmort as bm
from support import status


@pytest.mark.slow
def test_the_command_gives_what_the_function_does(tmp_path):
    options = "--country Japan --until 2030 --draws 10 --seed 1 --sampler-draws 77 --quiet --out"
    assert status("world --years 1980:2010", options, tmp_path) == 0
    command = bm.load(tmp_path)
    function = bm.project_world(
        until=2030, countries="Japan", first_year=1980, base_year=2010, draws=10, seed=1
    )
    assert function.history["year"][0] == command.history["year"][0] == 1980
    xr.testing.assert_equal(command.trajectories["total"], function.trajectories["total"])
    assert {bm.load_fit(each).model.sampler.draws for each in tmp_path.glob("fits/*.nc")} == {77}


@pytest.mark.parametrize(
    "sampler, cause",
    [({"drawz": 9}, "Did you mean 'draws'"), ({"draws": 1}, "draws"), (bm.Sampler(), "to change")],
)
def test_bad_settings_of_the_sampler_are_refused_at_once(sampler, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.project_world(until=2030, sampler=sampler)
    with pytest.raises(bm.InputError, match=cause):
        bm.backtest_world(None, [2010], sampler=sampler)
