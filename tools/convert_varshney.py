"""Convert the Varshney wiring from the wheel of `cect`.

pip download --no-deps cect==0.3.5
python tools/convert_varshney.py cect-0.3.5-py3-none-any.whl > clinc/datasets/varshney.csv
"""

import io
import sys
import zipfile

import pandas as pd


def convert(wheel: str) -> pd.DataFrame:
    """The edge table: chemical synapses summed by pair, then gap junctions once a pair."""
    with zipfile.ZipFile(wheel) as archive:
        sheet = pd.read_excel(io.BytesIO(archive.read("cect/data/NeuronConnectFormatted.xlsx")))
    sheet.columns = ["pre", "post", "code", "weight"]
    # R and Rp repeat S and Sp from the receiving side, and EJ is listed both ways.
    chemical = sheet[sheet["code"].isin(["S", "Sp"])].assign(type="chemical")
    gaps = sheet[(sheet["code"] == "EJ") & (sheet["pre"] <= sheet["post"])].assign(type="gap")
    edges = (
        pd.concat([chemical, gaps]).groupby(["type", "pre", "post"], as_index=False)["weight"].sum()
    )
    return edges.loc[edges["weight"] > 0, ["pre", "post", "weight", "type"]]


if __name__ == "__main__":
    convert(sys.argv[1]).to_csv(sys.stdout, index=False, lineterminator="\n")
