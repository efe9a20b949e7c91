from pathlib import Path

import pandas as pd
import pytest

import clinc


def test_the_bundled_column_is_the_reference_graph(reference_data):
    column = clinc.read_circuit(Path(clinc.__file__).parent / "datasets/flyvis.csv")
    reference = pd.read_csv(reference_data / "connectomes/flyvis_central.csv")
    found, expected = (
        table.set_index(["pre", "post"])["weight"].to_dict() for table in (column.edges, reference)
    )
    assert (len(column), len(found)) == (63, 454)
    assert found == pytest.approx(expected, rel=1e-14)
