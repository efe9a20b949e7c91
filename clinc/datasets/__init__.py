"""Bundled wiring diagrams and the demo experiment. CREDITS.txt says where the data came from."""

from pathlib import Path

_FOLDER = Path(__file__).parent

DATASETS = {name: _FOLDER / f"{name}.csv" for name in ("varshney", "cook", "flyvis")}
DEMO = _FOLDER / "demo.toml"
