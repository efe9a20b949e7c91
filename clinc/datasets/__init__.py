"""Bundled wiring diagrams and the demo experiment. CREDITS.txt says where the data came from."""

from pathlib import Path

_FOLDER = Path(__file__).parent

DATASETS = {"varshney": _FOLDER / "varshney.csv"}
DEMO = _FOLDER / "demo.toml"
