import pytest

import bayesmort as bm
from bayesmort.kinds import KINDS
from bayesmort.models.registry import MODELS


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_function_that_the_table_names_exists(kind):
    named = [kind.report, *dict(kind.tables).values()]
    named += [kind.scoring.check, kind.scoring.score] if kind.scoring else []
    assert all(callable(each.function) for each in named)


def test_every_model_is_of_a_kind_in_the_table():
    assert {model.kind for model in MODELS.values()} <= set(KINDS)


def test_a_backtest_names_data_that_no_kind_can_score():
    data = bm.example_data("world_tfr5").rename(tfr="births")
    with pytest.raises(bm.InputError, match="variable tfr"):
        bm.backtest(bm.NoChange(), data, [2000])
