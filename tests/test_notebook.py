"""The tutorial runs in a real Jupyter kernel, where results, progress and plots all show."""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest
from jupyter_client import AsyncKernelManager

pytestmark = pytest.mark.slow

TUTORIAL = Path(__file__).parents[1] / "docs/tutorial.md"
SHOWN = ["worm", "ordering", "modes", "experiment", "after", "fit"]
SLOW_WORK = """
import sys, time
from clinc._base.progress import progress_bar

sys.modules["ipywidgets"] = None  # a plain kernel lacks it
with progress_bar("Waiting") as report:
    for step in range(10):
        time.sleep(0.25)
        report(step / 10)
"""


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """The executed notebook, and every message that the kernel sent to its front end."""
    folder, messages = tmp_path_factory.mktemp("notebook"), []
    blocks = re.findall(r"```python\n(.*?)```", TUTORIAL.read_text("utf-8"), re.S)
    cells = [nbformat.v4.new_code_cell(code) for code in [*blocks, *SHOWN, SLOW_WORK]]

    class Client(nbclient.NotebookClient):
        def process_message(self, msg, cell, cell_index):
            messages.append((cell.source, msg["content"]))
            return super().process_message(msg, cell, cell_index)

    notebook = nbformat.v4.new_notebook(cells=cells)
    kernel = AsyncKernelManager(ip="127.0.0.1")
    Client(notebook, km=kernel, timeout=300).execute(cwd=folder, cleanup_kc=True)
    nbformat.write(notebook, folder / "tutorial.ipynb")
    return notebook, messages


def shown(cells, kind):
    outputs = [output for cell in cells for output in cell.outputs]
    return [output.data[kind] for output in outputs if kind in output.get("data", {})]


@pytest.mark.parametrize("name", SHOWN)
def test_a_result_shows_as_a_table(session, name):
    (page,) = shown([cell for cell in session[0].cells if cell.source == name], "text/html")
    assert "<table" in page


def test_the_plot_shows_once(session):
    assert len(shown(session[0].cells, "image/png")) == 1


def test_long_work_shows_a_bar_that_moves(session):
    sent = [
        content["data"] for code, content in session[1] if code == SLOW_WORK and "data" in content
    ]
    assert len(set(re.findall(r"Waiting.*?(\d+)%", str(sent)))) > 1


def test_nothing_warns(session):
    outputs = [output for cell in session[0].cells for output in cell.outputs]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert "Warning" not in str(shown(session[0].cells, "text/plain"))
