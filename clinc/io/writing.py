"""Tables of results as files."""

from pathlib import Path

import pandas as pd

from clinc.io.atomic import atomic_file
from clinc.io.tables import guarded


def write_table(table: pd.DataFrame, path: Path, *, overwrite: bool) -> None:
    """Write the columns as CSV or TSV, with no text that a spreadsheet would run as a formula."""
    safe = table.rename(columns=lambda name: guarded(str(name)))
    for name, column in safe.items():
        if not pd.api.types.is_numeric_dtype(column):
            codes, cells = pd.factorize(column, use_na_sentinel=False)
            cells = [guarded(cell) if isinstance(cell, str) else cell for cell in cells]
            safe[name] = pd.Series(cells, dtype=object).to_numpy()[codes]
    with atomic_file(path, overwrite) as staged:
        safe.to_csv(staged, index=False, sep="\t" if path.suffix.lower() == ".tsv" else ",")
