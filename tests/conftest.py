import contextlib
import json
import os
import shlex
from pathlib import Path

import brian2
import pytest
from brian2 import BrianLogger
from brian2.devices.device import reset_device
from hypothesis import settings

from clinc.cli import main

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_build_cache(tmp_path_factory):
    """One cache for the whole run, shared by its workers and apart from the user's own."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CLINC_CACHE_DIR", str(shared / "builds"))
        yield


def pytest_configure():
    # Tests of bad input drop Brian objects unused, on purpose.
    BrianLogger.suppress_name("unused_brian_object")


@pytest.fixture
def reference_data():
    if not os.environ.get("CLINC_REFERENCE_DATA"):
        pytest.skip("CLINC_REFERENCE_DATA does not name the folder of reference data")
    return Path(os.environ["CLINC_REFERENCE_DATA"])


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder; give its output, or its message if it is to fail."""
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        out, err = capsys.readouterr()
        assert stopped.value.code == status, err
        return err if status else json.loads(out) if "--json" in line else out

    return call


@pytest.fixture(params=["numpy", pytest.param("cython", marks=pytest.mark.slow), "cpp"])
def backend(request):
    return request.param


@pytest.fixture(
    params=["numpy", *(pytest.param(name, marks=pytest.mark.slow) for name in ("cython", "cpp"))]
)
def stock_backend(request):
    """For Brian's own devices, whose standalone build is slow too."""
    return request.param


@pytest.fixture
def brian_on(tmp_path):
    """Set Brian up as a user would, for a model of their own, and put it back afterwards."""

    def standalone_cleanup():
        brian2.get_device().reinit()
        reset_device()

    with contextlib.ExitStack() as stack:

        def activate(backend):
            if backend == "cpp":
                brian2.set_device("cpp_standalone", directory=str(tmp_path / "project"))
                stack.callback(standalone_cleanup)
            else:
                stack.callback(setattr, brian2.prefs.codegen, "target", "auto")
                brian2.prefs.codegen.target = backend

        yield activate
