"""A release of Brian2 that has changed inside costs speed, never a result."""

import subprocess
import sys

import numpy as np
import pytest

import clinc
from clinc.simulation import internals, program

PAIR = clinc.Circuit.parse("A->B", weight=0.5)


def run(backend):
    return clinc.simulate(PAIR, clinc.LIF(neurons=20), duration="10ms", seed=1, backend=backend)


def lose_a_method(patch):
    patch.setattr(internals.CPPCodeGenerator, "arrays_helper", None)


def rename_an_option(patch):
    template = internals.CPPStandaloneCodeObject.templater.threshold
    renamed = template.template_source.replace("_uses_refractory", "_is_refractory")
    patch.setattr(template, "template_source", renamed)


@pytest.mark.parametrize("change", [lose_a_method, rename_an_option])
def test_cpp_falls_back_on_numpy_with_a_note(change, monkeypatch, tmp_path):
    monkeypatch.setattr(program, "_operations_of", {})
    change(monkeypatch)
    with pytest.warns(clinc.ClincWarning, match="numpy back end. Brian2 .* has changed inside"):
        recording = run("cpp")
    assert recording.dataset.attrs["backend"] == "numpy"
    np.testing.assert_array_equal(recording.activity, run("numpy").activity)
    with pytest.raises(clinc.ClincError, match="Install an earlier release"):
        clinc.export(PAIR, clinc.LIF(), folder=tmp_path / "project")


@pytest.mark.slow
def test_a_name_that_is_gone_does_not_stop_the_import():
    script = """
import brian2.codegen.generators.cpp_generator as generator, clinc
del generator.c_data_type
recording = clinc.simulate(clinc.Circuit.parse("A"), duration="5ms", backend="cpp")
print(recording.dataset.attrs["backend"])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "numpy\n"
    assert "it has no codegen.generators.cpp_generator.c_data_type" in done.stderr
