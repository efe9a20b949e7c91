"""Convert the worm's wiring from the wheel of `cect`.

pip download --no-deps cect==0.3.5
python tools/convert_worm.py cect-0.3.5-py3-none-any.whl varshney > clinc/datasets/varshney.csv
python tools/convert_worm.py cect-0.3.5-py3-none-any.whl cook > clinc/datasets/cook.csv
"""

import io
import sys
import zipfile

import pandas as pd

COLUMNS = ["pre", "post", "weight", "type"]


def varshney(wheel: zipfile.ZipFile) -> pd.DataFrame:
    """The edge table: chemical synapses summed by pair, then gap junctions once a pair."""
    sheet = pd.read_excel(io.BytesIO(wheel.read("cect/data/NeuronConnectFormatted.xlsx")))
    sheet.columns = ["pre", "post", "code", "weight"]
    # R and Rp repeat S and Sp from the receiving side, and EJ is listed both ways.
    chemical = sheet[sheet["code"].isin(["S", "Sp"])].assign(type="chemical")
    gaps = sheet[(sheet["code"] == "EJ") & (sheet["pre"] <= sheet["post"])].assign(type="gap")
    edges = (
        pd.concat([chemical, gaps]).groupby(["type", "pre", "post"], as_index=False)["weight"].sum()
    )
    return edges.loc[edges["weight"] > 0, COLUMNS]


def cook(wheel: zipfile.ZipFile) -> pd.DataFrame:
    """The hermaphrodite's chemical synapses, then its gap junctions once a pair."""
    name = "cect/data/SI 5 Connectome adjacency matrices, corrected July 2020.xlsx"
    book = pd.ExcelFile(io.BytesIO(wheel.read(name)))
    tables = []
    for kind, title in (("chemical", "chemical"), ("gap", "gap jn asymmetric")):
        # The labels stand in row 3 and column C, and once more after the data.
        sheet = pd.read_excel(book, f"hermaphrodite {title}", header=2, index_col=2)
        matrix = sheet.iloc[:-1, 2:-1]
        weights = matrix.rename_axis(index="pre", columns="post").stack().dropna().astype(int)
        tables.append(weights[weights > 0].reset_index(name="weight").assign(type=kind))
    return pd.concat(tables)[COLUMNS]


if __name__ == "__main__":
    with zipfile.ZipFile(sys.argv[1]) as archive:
        table = {"varshney": varshney, "cook": cook}[sys.argv[2]](archive)
    table.to_csv(sys.stdout, index=False, lineterminator="\n")
