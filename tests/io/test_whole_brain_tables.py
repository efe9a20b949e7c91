import pandas as pd
import pytest

from clinc import Circuit, ClincError, ClincWarning, read_circuit

IDS = [720575940660219265 + k for k in (7, 0, 3, 1)]
A, LONE, B, C = map(str, IDS)
ROWS = pd.DataFrame(
    {
        "Presynaptic_ID": [IDS[3], IDS[0], IDS[2]],
        "Postsynaptic_ID": [IDS[0], IDS[2], IDS[3]],
        "Presynaptic_Index": [3, 0, 2],
        "Postsynaptic_Index": [0, 2, 3],
        "Connectivity": [5, 2, 9],
        "Excitatory": [-1, 1, 1],
        "Excitatory x Connectivity": [-5, 2, 9],
    },
    index=[4, 9, 11],
)
EDGES = [(C, A, -5), (A, B, 2), (B, C, 9)]


def read(folder, rows=ROWS, ids=None, **options):
    rows.to_parquet(folder / "connectivity.parquet")
    if ids:
        options["cells"] = folder / "completeness.csv"
        pd.DataFrame({"Completed": True}, index=ids).to_csv(options["cells"])
    return read_circuit(folder / "connectivity.parquet", **options)


@pytest.mark.parametrize("rows", [ROWS, ROWS.iloc[:, 2:]], ids=["with ids", "indices alone"])
def test_the_completeness_table_gives_every_neuron_in_its_order(tmp_path, rows):
    assert read(tmp_path, rows, IDS) == Circuit(EDGES, nodes=[A, LONE, B, C])


def test_the_connections_alone_say_that_lone_neurons_are_missing(tmp_path):
    with pytest.warns(ClincWarning, match="lacks the neurons that have no connections"):
        assert read(tmp_path) == Circuit(EDGES, nodes=[A, B, C])


@pytest.mark.filterwarnings("ignore:.*lacks the neurons")
def test_a_table_of_types_can_stand_in_for_the_completeness_table(tmp_path):
    (tmp_path / "types.csv").write_text(f"root_id,type\n{C},motor\n{B},taste\n{A},taste")
    grouped = [("taste", "taste", 2), ("taste", "motor", 9), ("motor", "taste", -5)]
    assert read(tmp_path, cells=tmp_path / "types.csv", group="type") == Circuit(grouped)


def test_another_weight_can_be_chosen(tmp_path):
    circuit = read(tmp_path, ids=IDS, weight_column="connectivity")
    assert circuit.edges["weight"].tolist() == [2, 9, 5]


@pytest.mark.parametrize(
    ("rows", "ids", "message"),
    [
        (ROWS, IDS[::-1], "same release"),
        (ROWS.iloc[:, 2:], IDS[:3], "has 3 neurons, but .* has the index 3"),
        (ROWS.assign(Presynaptic_Index=[3, 0, 0]), IDS, "one index several ids"),
        (ROWS.assign(Presynaptic_Index=[3, 0, -2]), IDS, "row 3: Presynaptic_Index is -2"),
    ],
)
def test_tables_that_disagree_are_refused(tmp_path, rows, ids, message):
    with pytest.raises(ClincError, match=message):
        read(tmp_path, rows, ids)
