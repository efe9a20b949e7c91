import pytest

from clinc import ClincError
from clinc.io.positions import read_positions


@pytest.mark.parametrize(
    "text",
    [
        "label,x,y\nA,1.5,2\nB,3,4\n",
        "Plane 1\n\nCell;Y;X\nA;2;1,5\nB;4;3\n",
        "area,cell,x,y,remarks\n80,A,1.5,2,dim\n95,B,3,4,\n",
    ],
)
def test_ordinary_tables_give_the_same_positions(tmp_path, text):
    (tmp_path / "cells.csv").write_text(text)
    found = read_positions(tmp_path / "cells.csv")
    assert found.to_dict("index") == {"A": {"x": 1.5, "y": 2}, "B": {"x": 3, "y": 4}}


def test_the_column_of_names_is_not_guessed(tmp_path):
    (tmp_path / "cells.csv").write_text("area,plane,x,y\n80,1,1.5,2\n95,2,3,4\n")
    with pytest.raises(ClincError, match="expected 'node', 'x', 'y'"):
        read_positions(tmp_path / "cells.csv")
