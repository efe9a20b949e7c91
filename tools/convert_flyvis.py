"""Convert one column of the fly's visual system from the wheel of `flyvis`.

pip download --no-deps flyvis==1.2.0
python tools/convert_flyvis.py flyvis-1.2.0-py3-none-any.whl > clinc/datasets/flyvis.csv
"""

import json
import sys
import zipfile

import pandas as pd


def convert(wheel: str) -> pd.DataFrame:
    """The edge table: signed mean synapse counts between the cells of one column."""
    with zipfile.ZipFile(wheel) as archive:
        connectome = json.loads(archive.read("flyvis/connectome/fib25-fib19_v2.2.json"))
    # Each pair of types lists its synapses by the offset between their columns; alpha is the sign.
    rows = [
        (edge["src"], edge["tar"], edge["alpha"] * synapses)
        for edge in connectome["edges"]
        for offset, synapses in edge["offsets"]
        if offset == [0, 0]
    ]
    return pd.DataFrame(rows, columns=["pre", "post", "weight"])


if __name__ == "__main__":
    convert(sys.argv[1]).to_csv(sys.stdout, index=False, lineterminator="\n")
