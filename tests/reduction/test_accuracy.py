"""Comparisons and choices. Reference errors come from an independent implementation."""

from itertools import product

import numpy as np
import pytest

from clinc import Circuit, ClincError, ClincWarning
from clinc.reduction import (
    Network,
    ReducedNetwork,
    UnitModel,
    choose,
    compare,
    mean_field_error,
    preset,
    simulate,
)

slow = pytest.mark.slow
LORENZ = UnitModel("dx/dt = 10*(y - x)\ndy/dt = x*(I - z) - y\ndz/dt = x*y - 8/3*z")


def lorenz(low, high, units=8):
    return Network(Circuit.parse("A"), LORENZ, np.linspace(low, high, units), initial={"x": 1})


def decades(found, expected):
    return np.abs(np.log10(np.divide(found, expected))).max()


@pytest.mark.parametrize(
    ("name", "duration", "boxes", "gauss"),
    [
        ("fig3e", "20ms", [5e-2, 2e-2, 9e-3, 2e-3], [5e-4, 4e-6, 2e-10, 1e-15]),
        pytest.param(
            "fig3b", "50ms", [4e-2, 2e-2, 2e-3, 3e-3], [1e-2, 1e-3, 1e-4, 3e-5], marks=slow
        ),
    ],
)
def test_trace_errors_against_3000_units(name, duration, boxes, gauss):
    network = preset(name, units=3000)
    full = simulate(network, duration=duration)
    for basis, expected in {"boxes": boxes, "gauss": gauss}.items():
        reductions = (ReducedNetwork(network, modes, basis) for modes in (3, 5, 10, 30))
        found = [mean_field_error(full, simulate(one, duration=duration)) for one in reductions]
        assert decades(np.maximum(found, 1e-14), np.maximum(expected, 1e-14)) < 0.5


def coherence_errors(networks, cases, **times):
    """RMS over a grid of networks: of each case, and of the floor."""
    grid = [
        compare(one, [ReducedNetwork(one, m, coupling=c) for c, m in cases], dt="2.5us", **times)
        for one in networks
    ]
    errors = [[*one.table["coherence_error"], one.floor["coherence_error"]] for one in grid]
    return np.sqrt(np.mean(np.square(errors), axis=0))


@slow
def test_coherence_errors_of_van_der_pol():
    grid = product((0.2, 0.8), (0.1, 0.4), (0.1, 0.4))
    networks = [preset("fig3e", w=w, K=K, mu=mu) for w, K, mu in grid]
    cases = [*product(("derived", "same-mode"), (3, 10, 30, 150)), ("summed", 3), ("summed", 30)]
    found = coherence_errors(networks, cases, duration="100ms")
    assert decades(found[:3], [0.024, 0.0082, 0.0015]) < 1
    assert found[3] < 1e-12
    assert decades(found[4:9], [0.078, 0.077, 0.083, 0.082, 0.17]) < 1
    assert found[9] == np.inf


@slow
def test_coherence_errors_of_hindmarsh_rose():
    cases = [*product(("derived", "same-mode"), (3, 10, 30)), ("summed", 3)]
    found = coherence_errors([preset("fig2c")], cases, duration="2s", sample="0.1ms")
    assert decades(found, [0.13, 0.13, 0.076, 0.14, 0.12, 0.12, 0.16, 0.058]) < 0.5
    assert found[2] < min(found[[0, 5]])


def test_a_diverged_reduction_keeps_its_row():
    network = preset("fig3e")
    reductions = [ReducedNetwork(network, 150, coupling=c) for c in ("summed", "derived")]
    result = compare(network, reductions, duration="0.1ms", dt="2.5us")
    lost, kept = result.table.to_dict("records")
    assert lost["diverged"] and 0 < lost["diverged_at"] < 1e-4 and lost["trace_error"] == np.inf
    assert not kept["diverged"] and kept["trace_error"] < 1e-12
    assert "summed     diverged at" in repr(result)


@pytest.mark.parametrize(("rayleigh", "chaotic"), [(28, True), (10, False), (350, False)])
def test_chaos_is_found_where_lorenz_has_it(rayleigh, chaotic):
    network = lorenz(rayleigh, rayleigh + 1)
    result = compare(network, ReducedNetwork(network, 4), duration="60ms", sample="0.02ms")
    assert result.chaotic == chaotic
    assert np.isnan(result.table["trace_error"][0]) == chaotic
    assert np.isfinite(result.table["spectrum_error"][0])


@pytest.mark.parametrize(("name", "tolerance"), [("fig3e", 1e-4), ("fig3e", 1e-9), ("fig3d", 3e-2)])
def test_a_choice_meets_its_tolerance_and_knows_its_error(name, tolerance):
    network = preset(name, units=400)
    choice = choose(network, tolerance, duration="15ms")
    error = mean_field_error(*(simulate(one, duration="15ms") for one in (network, choice.reduced)))
    assert error <= choice.estimated_error * 1.01 <= tolerance
    assert choice.estimated_error < 2 * error
    assert (choice.tried["estimated_error"][:-1] > tolerance).all()
    assert not choice.chaotic


def test_a_choice_is_not_fooled_by_initial_states_that_modes_average_away():
    model = UnitModel("dx/dt = y**2 - x\ndy/dt = 0")
    start = {"y": [np.resize([1, -1], 300)]}
    network = Network(Circuit.parse("A"), model, np.linspace(0, 1, 300), initial=start)
    reduced = choose(network, 0.01, duration="2ms").reduced
    run = simulate(reduced, duration="2ms")
    assert run.activity.values.ravel() == pytest.approx(1 - np.exp(-run.time * 1e3), abs=0.01)


def test_under_chaos_a_choice_takes_boxes_and_says_what_the_floor_allows():
    with pytest.warns(ClincWarning, match="chaotic, and its own statistics differ"):
        choice = choose(lorenz(28, 32, units=16), 1e-4, duration="100ms")
    assert choice.chaotic and choice.reduced.basis == "boxes"
    assert choice.estimated_error <= 1.5 * choice.floor


def test_bad_comparisons_are_named():
    network = preset("fig3e")
    with pytest.raises(ClincError, match="another network"):
        compare(network, ReducedNetwork(preset("fig3d"), 3), duration="1ms")
    with pytest.raises(ClincError, match="leaves nothing"):
        compare(network, ReducedNetwork(network, 3), duration="1ms", transient="1ms")
    with pytest.raises(ClincError, match="above zero"):
        choose(network, 0, duration="1ms")
