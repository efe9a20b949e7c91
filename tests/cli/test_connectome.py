from pathlib import Path

import pandas as pd
import pytest

from clinc import read_circuit


def test_info_counts_the_worm_as_varshney_2011_does(command):
    both, gaps = command("info varshney --json"), command("info varshney --type gap --json")
    assert (both["nodes"], both["edges"], both["total_weight"]) == (279, 2194, 6394)
    assert gaps["edges"] == both["gap_junctions"] == 514 + gaps["self_loops"]


def test_info_says_what_it_assumed_and_writes_a_table_that_reads_back(command):
    Path("m.csv").write_text(",=A,$B^$\n=A,1,-2.5\n$B^$,3,0")
    text = command("info m.csv -o clean.csv --plot m.png")
    assert "Assumed: m.csv: took the rows to be presynaptic" in text
    assert "3 directed edges of total weight 6.5; 1 inhibitory, 1 self-loop\n" in text
    assert Path("clean.csv").read_text().splitlines()[1] == "'=A,'=A,1.0"
    assert read_circuit("clean.csv") == read_circuit("m.csv", rows="pre")
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in command("info m.csv -o m.csv", status=2)


def test_reorder_breaks_a_ring_at_its_weakest_edge(command):
    Path("ring.csv").write_text("pre,post,weight\nC,A,-2\nB,C,5\nA,B,4\nB,B,9")
    found = command(
        "reorder ring.csv --seconds 5 --thresholds 1,3 -o nodes.csv --feedback back.csv "
        "--plot ring.svg --json"
    )
    assert (found["order"], found["backward_weight"], found["lower_bound"]) == (list("ABC"), 2, 2)
    assert [row["modules"] for row in found["thresholds"]] == [1, 0]
    assert pd.read_csv("nodes.csv")["node"].tolist() == list("ABC")
    assert pd.read_csv("back.csv").iloc[0].tolist() == ["C", "A", -2, 0]
    assert "Strongest feedback: C->A (-2)" in command("reorder ring.csv --method exact")
    assert "No method" in command("reorder ring.csv --method best", status=2)


def test_info_gives_reciprocity_symmetry_and_summed_repeats(command):
    Path("e.csv").write_text("pre,post,weight\nA,B,1\nA,B,2\nB,A,1\nB,C,4\nC,C,9")
    found = command("info e.csv --json")
    assert (found["reciprocity"], found["symmetry"], found["summed_repeats"]) == (2 / 3, 2 / 8, 1)
    assert command("info A --json")["reciprocity"] is None


def test_rows_are_chosen_and_made_undirected_by_options(command):
    Path("e.csv").write_text("pre,post,weight,day\nA,B,1,1\nA,B,2,2\nA,B,4,3")
    assert "--only day=1" in command("info e.csv", status=2)
    found = command("info e.csv --only day=1,3 --undirected --json")
    assert (found["edges"], found["total_weight"], found["symmetry"]) == (2, 10, 1)


def test_reorder_shows_the_types_and_a_shuffled_baseline(command):
    Path("cells.csv").write_text("cell,class,side\nA,sensory,L\nB,sensory,R\nC,motor,L")
    found = command("reorder 'A->C, B->C' --cells cells.csv -o o.csv --plot o.png --json")
    assert [(row["type"], row["cells"]) for row in found["types"]] == [("sensory", 2), ("motor", 1)]
    assert found["shuffled"]["backward_shares"] == [0] * 5
    assert pd.read_csv("o.csv")["type"].tolist() == ["sensory", "sensory", "motor"]
    text = command("reorder 'A->C, B->C' --cells cells.csv --types side --shuffles 0")
    assert "Shuffled" not in text and " L " in text
    assert "--cells" in command("reorder 'A->B' --types side", status=2)


def test_linear_scales_to_a_fraction_of_the_critical_scale(command):
    """A loop of weights 2 and 8 has the eigenvalue 4, and its slow mode τ/(1 − 4·scale)."""
    Path("loop.csv").write_text("pre,post,weight\nA,B,2\nB,A,8")
    found = command("linear loop.csv --critical 0.9 --json")
    assert [found["scale"], found["time_constants"][0]] == pytest.approx([0.9 / 4, 0.1])
    assert "--undirected" in command("linear 'A->B' --critical 0.9", status=2)
    assert "Give one" in command("linear loop.csv --critical 0.9 --scale 2", status=2)


def test_info_takes_a_dense_matrix_market_file_for_a_circuit(command):
    Path("w.mtx").write_text("%%MatrixMarket matrix array real general\n3 3\n" + "0.5\n" * 9)
    assert command("info w.mtx --json")["edges"] == 9
