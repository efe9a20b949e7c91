import numpy as np
import pandas as pd
import pytest

from clinc import ClincError, ClosedLoop, OpenLoop
from clinc.cli.conditions import ConditionOptions


@pytest.fixture
def saved(tmp_path):
    def saved(name, *columns):
        values = np.random.default_rng(0).normal(size=(6, len(columns)))
        pd.DataFrame(values, columns=columns).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return saved


def kinds(recording):
    return [(type(item), item.node) for item in recording.interventions]


def test_bare_columns_belong_to_the_node_that_was_controlled(saved):
    path = saved("run.csv", "A", "B", "Stimulus (pA)", "target")
    (found,) = ConditionOptions(closed_loop=[f"B={path}"], sample="1ms").build()
    assert (found.nodes, found.sample, kinds(found)) == (("A", "B"), 1e-3, [(ClosedLoop, "B")])
    np.testing.assert_allclose(found.target[0, :, 1], pd.read_csv(path)["target"])


def test_one_column_name_serves_each_file_at_its_own_site(saved):
    passive, first, second = saved("p.csv", *"AB"), saved("a.csv", *"ABL"), saved("b.csv", *"ABL")
    found = ConditionOptions(
        [passive], [f"A={first}"], [f"B={second}"], stimulus_column=["L"]
    ).build()
    assert list(map(kinds, found)) == [[], [(OpenLoop, "A")], [(ClosedLoop, "B")]]
    assert found[2].interventions[0].controller is not None
    assert [r.stimulus[0, 0].values.nonzero()[0].tolist() for r in found[1:]] == [[0], [1]]


def test_a_condition_that_the_file_contradicts_is_refused(saved):
    path = saved("run.csv", "A", "B", "B_target")
    with pytest.raises(ClincError, match="another condition"):
        ConditionOptions(open_loop=[f"B={path}"]).build()
    with pytest.raises(ClincError, match="run.csv: No node 'C'"):
        ConditionOptions(open_loop=[f"C={path}"]).build()
