"""Running an experiment file into a folder."""

import json
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from clinc._base.errors import ClincError
from clinc.io.atomic import PathLike, atomic_folder, require_free, rescued
from clinc.io.experiments import Experiment, read_experiment
from clinc.io.recording_writer import write_recording
from clinc.report.results import Results, content_of
from clinc.workflows.study import carry_out, plan_study


def run_experiment(
    path: PathLike, folder: PathLike, *, overwrite: bool = False, progress: bool = True
) -> dict[str, Any]:
    """Run an experiment file, and write its report, recordings and results.

    The folder receives ``report.html``, ``results.json``, a copy of the experiment as
    ``experiment.toml``, and ``recordings/MODEL-CONDITION.nc``; all of them, or none.

    Returns
    -------
    dict
        The content of ``results.json``. It displays as a summary; ``dict(results)`` shows all.
    """
    experiment, folder = read_experiment(Path(path)), Path(folder)
    protocols, files = plan_study(experiment), _recording_files(experiment)
    copy = folder / "experiment.toml"
    keep_copy = not (copy.exists() and copy.samefile(experiment.path))
    expected = ["report.html", "results.json", *files.values(), *[copy.name] * keep_copy]

    for name in expected:
        require_free(folder / name, overwrite)
    study = carry_out(experiment, protocols, progress)
    if progress:
        print("Writing the recordings and the report", file=sys.stderr)
    from clinc.report.page import render  # matplotlib is slow to import

    results, page = content_of(study, files), render(study, files)

    def write(destination: Path) -> None:
        with atomic_folder(destination, overwrite) as staged:
            for model, outcomes in study.outcomes.items():
                for outcome in outcomes:
                    write_recording(outcome.recording, staged / files[model, outcome.condition])
            (staged / "results.json").write_text(json.dumps(results, indent=2) + "\n")
            (staged / "report.html").write_text(page, encoding="utf-8")
            if keep_copy:
                (staged / copy.name).write_text(experiment.text, encoding="utf-8")

    rescued(write, folder)
    return Results(results, folder / "report.html")


def _recording_files(experiment: Experiment) -> dict[tuple[str, str], str]:
    files = {
        (model, condition): "recordings/{}.nc".format(
            re.sub(r"\W+", "-", f"{model} {condition}".lower())[:100]
        )
        for model, conditions in experiment.conditions.items()
        for condition in conditions
    }
    name, times = Counter(files.values()).most_common(1)[0]
    if times > 1:
        raise ClincError(f"{experiment.path}: two conditions would be saved as {name}. Rename one.")
    return files
