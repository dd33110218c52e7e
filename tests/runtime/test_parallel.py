import os
import signal

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bayesmort as bm
from bayesmort.runtime.parallel import Failure, run_jobs
from support import BRIEF

pytestmark = pytest.mark.slow


def test_a_job_that_kills_its_process_loses_only_itself():
    results = dict(
        run_jobs(
            {"a": lambda: 1, "fatal": lambda: os._exit(1), "b": lambda: 2, "wrong": lambda: 1 / 0},
            2,
        )
    )
    assert (results["a"], results["b"]) == (1, 2) and isinstance(results["fatal"], Failure)
    assert "ZeroDivisionError" in results["wrong"].message


@pytest.mark.filterwarnings("ignore:A worker stopped")
def test_scores_are_the_same_inline_on_processes_and_on_dask_with_a_worker_killed(utopia, tmp_path):
    model, marker = bm.LeeCarter(sampler=BRIEF), str(tmp_path / "killed")

    class KillsOneWorker:
        def fit(self, data, seed):
            if data["year"][-1] == 2004 and not os.path.exists(marker):
                os.mkdir(marker)
                os.kill(os.getpid(), signal.SIGKILL)
            return model.fit(data, seed=seed)

    def scores(each, workers):
        return bm.backtest(
            {"lc": each}, utopia, [2002, 2004, 2006], draws=50, workers=workers
        ).scores

    expected = scores(model, 1)
    pd.testing.assert_frame_equal(scores(model, 2), expected)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        pd.testing.assert_frame_equal(scores(KillsOneWorker(), cluster.scheduler_address), expected)
        assert os.path.exists(marker)
        with Client(cluster) as client:
            assert model.fit(utopia, seed=1, workers=client).posterior.equals(
                model.fit(utopia, seed=1).posterior
            )
