import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clinc
from clinc import PID, Circuit, ClincError, ClincWarning, ClosedLoop, Gaussian, OpenLoop, Pulse
from clinc.workflows.sweeps import driver, run, work
from clinc.workflows.sweeps.grid import Grid

PAIR, STATIC = Circuit.parse("A->B"), clinc.Contemporaneous()
CHAIN = Circuit.parse("A->B->C", delay="1ms")
CLAMP = ClosedLoop("B", Pulse(1, "2ms", "4ms"), PID(kp=2))


def last(recording):
    return float(recording.activity.values[0, -1, -1])


def static(circuit=PAIR, interventions=(), **options):
    return clinc.sweep(circuit, STATIC, interventions, **{"samples": 50, "measure": last} | options)


def protocols(circuit=CHAIN, model=None, interventions=CLAMP, **axes):
    grid = Grid((circuit, model, interventions), axes, {"seed": 0, "samples": 10}, last)
    return [grid.protocol(grid.place(point)) for point in range(grid.size)]


def test_default_measures_follow_the_theory_of_a_pair():
    table = clinc.sweep(PAIR, STATIC, grid={"weight": [0.5, 2], "sigma": [1, 3]}, samples=40_000)
    assert list(table) == [
        *("weight", "sigma", "point_seed", "measure", "node", "other", "value", "error")
    ]
    r = table.query("measure == 'correlation'")
    assert r[["node", "other"]].values.tolist() == [["A", "B"]] * 4
    np.testing.assert_allclose(r.value, r.weight / np.hypot(1, r.weight), atol=0.015)
    spread = table.query("measure == 'variance' and node == 'B'")
    np.testing.assert_allclose(spread.value, spread.sigma**2 * (1 + spread.weight**2), rtol=0.03)
    assert (table.query("measure == 'mean'").value.abs() < 4 * np.sqrt(45 / 40_000)).all()


def test_a_row_is_what_simulate_gives_replays_included():
    timing = {"duration": "4ms", "dt": "1ms", "backend": "numpy"}
    conditions = {"closed": CLAMP, "replay": "closed"}
    table = clinc.sweep(CHAIN, None, conditions, grid={"kp": [3]}, measure=last, seed=7, **timing)
    closed = clinc.simulate(CHAIN, None, ClosedLoop("B", CLAMP.target, PID(3)), seed=7, **timing)
    replay = clinc.simulate(CHAIN, None, clinc.Replay(closed), seed=8, **timing)
    assert table.point_seed.tolist() == [7, 8]
    assert table.value.tolist() == [last(closed), last(replay)]


def test_a_python_controller_starts_afresh_at_every_point():
    seen = []

    def counting(t, measured, target):
        seen.append(t)
        return len(seen)

    table = clinc.sweep(
        PAIR,
        clinc.LinearGaussian(sigma=0),
        ClosedLoop("B", 0, counting),
        grid={"seed": [0, 1]},
        measure=lambda r: r.stimulus.sel(node="B").values[0],
        samples=2,
        dt="1ms",
    )
    assert table.value.tolist() == [1, 2, 1, 2]


def test_a_point_does_not_depend_on_the_rest_of_the_grid():
    wide = static(grid={"weight": [0.1, 0.2, 0.3], "seed": [4, 9]})
    assert wide[["weight", "seed"]].values.tolist()[:3] == [[0.1, 4], [0.1, 9], [0.2, 4]]
    assert wide.value.nunique() == 6
    assert static(grid={"seed": [9], "weight": [0.2]}).value.item() == wide.value[3]


@given(st.lists(st.integers(1, 4), max_size=3))
def test_points_count_through_the_axes_with_the_last_fastest(shape):
    axes = {f"a{k}": range(size) for k, size in enumerate(shape)}
    grid = Grid((PAIR, None, ()), axes, {}, lambda recording, **axes: 0)
    places = [tuple(grid.place(point)[name] for name in axes) for point in range(grid.size)]
    assert places == list(np.ndindex(*shape))


def test_axes_set_parameters_wherever_they_are():
    axes = {"weight": [2], "scale": [0.1], "delay": ["3ms"], "tau": ["5ms"], "ki": [7]}
    (found,) = protocols(**axes, amplitude=[4], duration=["20ms"], trials=[3], start=["1ms"])
    assert found.circuit == Circuit.parse("A->B->C", 0.2, "3ms")
    assert found.model == clinc.LinearGaussian(tau="5ms")
    assert found.interventions == (ClosedLoop("B", Pulse(4, "2ms", "4ms"), PID(2, 7), start="1ms"),)
    assert (found.samples, found.trials) == (20, 3)


def test_dots_narrow_a_name():
    both = [CLAMP, ClosedLoop("C", 1, PID(5))]
    (found,) = protocols(interventions=both, **{"C.kp": [9], "controller.period": ["2ms"]})
    assert [item.controller for item in found.interventions] == [
        *(PID(2, period="2ms"), PID(9, period="2ms"))
    ]
    assert found.interventions[0].target == CLAMP.target
    models = {"one": clinc.LinearGaussian(), "other": clinc.Rate()}
    assert [p.model.sigma for p in protocols(model=models, **{"rate.sigma": [3]})] == [1, 3]


def test_functions_take_axes_by_name_and_run_once_for_each_value():
    calls = []

    def circuit(weight):
        calls.append(weight)
        return Circuit([("A", "B", weight), ("B", "C", 1)])

    conditions = {"none": (), "some": lambda kind, site: kind(site)}
    axes = {"weight": [2, 3], "kind": {"open": OpenLoop, "closed": ClosedLoop}, "site": ["B"]}
    table = static(
        circuit,
        conditions,
        grid=axes,
        measure=lambda r, condition: {
            "sum": r.circuit.weights.sum(),
            "done": f"{condition} {[type(item).__name__ for item in r.interventions]}",
        },
    )
    assert calls == [2, 3]
    assert (table["sum"] == table.weight + 1).all()
    assert table.kind.tolist() == ["open", "closed"] * 4
    assert table.done.tolist()[3:6] == ["none []", "some ['OpenLoop']", "some ['ClosedLoop']"]


def test_times_are_shown_in_seconds():
    from brian2 import ms

    for times in (["2ms", "0.004s"], [2, 4] * ms):
        table = static(grid={"duration": times}, measure=lambda r: r.dataset.sizes["time"])
        assert table[["duration", "value"]].values.tolist() == [[0.002, 2], [0.004, 4]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"wieght": [1]}, "changes no point.*Did you mean 'weight'"),
        ({"effectiveness": [1]}, "'effectiveness' changes no point"),
        ({"A.kp": [1]}, "'A.kp' changes no point"),
        ({"model": STATIC, "interventions": (), "delay": ["1ms"]}, "has no time"),
        ({"period": ["2ms"]}, "ambiguous. Write 'controller.period' or 'target.period'"),
        ({"kp": [1], "B.kp": [2]}, "both set controller.kp"),
        ({"interventions": lambda delay: (), "delay": ["1ms"]}, "Call the axis 'circuit.delay'"),
        ({"interventions": lambda gian: (), "gain": [1]}, "no axis. Did you mean 'gain'"),
        ({"interventions": {"replay": "closed", "closed": CLAMP}}, "No earlier condition 'closed'"),
        ({"weight": 1}, "expected a list"),
        ({"weight": []}, "is empty"),
        ({"weight": [1, 1.0]}, "repeats a value"),
        ({"controller": [PID(1)]}, "Give each value a name"),
        ({"error": [1]}, "Rename the axis"),
        ({"seed": [-1]}, "whole number"),
        ({"weight": range(10**12)}, "the limit is 1,000,000"),
        ({"weight": range(1001), "kp": range(1000)}, "has 1,001,000 points"),
        ({"circuit": "A->B"}, "expected a Circuit"),
    ],
)
def test_a_mistaken_grid_is_refused(arguments, message):
    with pytest.raises(ClincError, match=message):
        protocols(**arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"duration": [1, 2]}}, "Did you mean '1ms'"),
        ({"interventions": OpenLoop("Z")}, "No node 'Z'"),
        ({"measure": "corelation"}, "Did you mean 'correlation'"),
        ({"measure": "posterior"}, "needs hypotheses"),
        ({"bin": "5ms"}, "built-in measures"),
        ({"workers": 0}, "whole number of 1 or more"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"backend": "cuda"}, "No back end"),
        ({"circuit": Circuit(nodes=range(5000)), "measure": "correlation"}, "12,497,500 rows"),
    ],
)
def test_a_sweep_that_cannot_run_is_refused(options, message):
    with pytest.raises(ClincError, match=message):
        static(**options)


@pytest.mark.parametrize(
    ("returned", "columns"),
    [
        (np.float32(2), {"value": [2]}),
        ({"a": 1, "b": np.array([True, False])}, {"a": [1, 1], "b": [True, False]}),
        (pd.Series({"x": 1, "y": 2}), {"x": [1], "y": [2]}),
        (pd.Series([5], pd.Index([0.1], name="lag"), name="A->B"), {"lag": [0.1], "value": [5]}),
        (pd.DataFrame({"a": ["u"]}, [7]), {"a": ["u"]}),
        (pd.DataFrame({"a": [1]}, ["B"]), {"index": ["B"], "a": [1]}),
        ({"weight": 3, "error": 4}, {"measured_weight": [3], "measured_error": [4]}),
        (pd.DataFrame({"a": []}), {"a": [None]}),
    ],
)
def test_what_a_measure_returns_becomes_columns(returned, columns):
    table = static(grid={"weight": [1]}, measure=lambda _: returned)
    assert table.drop(columns=["weight", "point_seed", "error"]).to_dict("list") == columns


def test_failures_are_recorded_and_the_rest_go_on():
    def circuit(fault):
        return {"unstable": Circuit.parse("A<->B", 2), "none": PAIR}.get(fault) or PAIR.scaled(
            {"made": "x"}.get(fault, 1)
        )

    def measure(recording, fault):
        return {"raised": lambda: 1 / 0, "shape": lambda: np.eye(2)}.get(fault, lambda: True)()

    with pytest.warns(ClincWarning, match="4 of 5 points failed"):
        table = static(
            circuit,
            grid={"fault": ["made", "unstable", "none", "raised", "shape"]},
            measure=measure,
        )
    expected = ["plain number", "without bound", "^$", "ZeroDivisionError", "does not fit a cell"]
    assert all(table.error[[k]].str.contains(text).item() for k, text in enumerate(expected))
    assert table.value.dtype == "boolean"
    assert table.value.isna().tolist() == [True, True, False, True, True]


def test_only_the_guilty_point_of_a_batch_fails(monkeypatch):
    sizes, run_batch = [], work.run_batch

    def diverging(batch, backend):
        sizes.append(len(batch))
        if any(protocol.seed == 65 for protocol in batch):
            raise clinc.UnstableCircuitError("It diverged.")
        return run_batch(batch, backend)

    monkeypatch.setattr(work, "run_batch", diverging)
    with pytest.warns(ClincWarning, match="1 of 67 points failed"):
        table = static(grid={"seed": range(67)}, workers=1)
    assert table.seed[table.error != ""].tolist() == [65]
    assert sizes == [64, 3, 1, 1, 1]


def test_a_note_of_many_points_is_given_once():
    with pytest.warns(ClincWarning, match="no gap junctions") as notes:
        static(Circuit([("A", "B", 1)], gaps=[("A", "B", 1)]), grid={"seed": range(3)})
    assert len(notes) == 1


def test_processes_start_only_once_the_measure_proves_slow(monkeypatch):
    def start(workers):
        raise InterruptedError

    monkeypatch.setattr(run, "local_processes", start)
    monkeypatch.setattr(run, "usable_cores", lambda: 2)
    assert len(static(grid={"seed": range(5)})) == 5
    monkeypatch.setattr(driver, "WORTH_PROCESSES", 1e-9)
    with pytest.raises(InterruptedError):
        static(grid={"seed": range(5)})


@pytest.mark.slow
def test_control_of_the_middle_node_tells_a_chain_from_a_fork():
    circuits = {"chain": Circuit.parse("A->B->C"), "fork": Circuit.parse("A<-B->C")}
    conditions = {"passive": (), "closed": ClosedLoop("B", Gaussian())}
    table = static(circuits, conditions, measure="posterior", samples=4000)
    # The two are Markov equivalent, so observation alone leaves the even prior.
    np.testing.assert_allclose(table.value, [0.5, 1, 0.5, 1], atol=0.02)
    everywhere = [OpenLoop(node) for node in "ABC"]
    scores = static(circuits, everywhere, measure="inference", samples=4000)
    assert scores.measure.tolist() == ["precision", "recall", "f1"] * 2
    assert (scores.value == 1).all()


def test_clinc_threads_limits_the_processes(monkeypatch):
    monkeypatch.setattr(run, "local_processes", None)
    monkeypatch.setattr(driver, "WORTH_PROCESSES", 1e-9)
    monkeypatch.setenv("CLINC_THREADS", "1")
    assert len(static(grid={"seed": range(5)})) == 5


@pytest.mark.parametrize(("fails", "backend"), [("true", "numpy"), ("test -e state.h", "cpp")])
def test_under_auto_a_broken_compiler_fails_no_point(fails, backend, tmp_path, monkeypatch):
    (compiler := tmp_path / "c++").write_text(
        f'#!/bin/sh\ncase "$*" in *main.cpp*) {fails} && exit 1;; esac\nexec c++ "$@"\n'
    )
    compiler.chmod(0o755)
    monkeypatch.setenv("CXX", str(compiler))
    monkeypatch.setattr("clinc.simulation.costs.CPP_BUILD", 0)
    options = {"grid": {"weight": [0.1, 0.2]}, "duration": "5ms", "workers": 1}
    with pytest.warns(ClincWarning, match="slower numpy back end. The compiler .* failed"):
        table = clinc.sweep(Circuit.parse("A->B"), **options)
    assert table.equals(clinc.sweep(Circuit.parse("A->B"), backend="numpy", **options))
    assert table.attrs["backend"] == backend
