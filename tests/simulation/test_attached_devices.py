"""Opsins and sensors on a user's own group, in physical units."""

import brian2 as b2
import numpy as np
import pytest
from brian2 import ms, mV, pA

from clinc import (
    LQR,
    PID,
    ClincError,
    ClosedLoop,
    Devices,
    Electrode,
    Indicator,
    OpenLoop,
    Opsin,
    attach,
)

CELL = "dv/dt = (-70*mV - v + 100*Mohm*I)/(10*ms) : volt\nI : amp"


def cells(size=2, equations=CELL):
    group = b2.NeuronGroup(
        size, equations, threshold="v > -50*mV", reset="v = -70*mV", method="euler"
    )
    group.v = np.linspace(-70, -55, size) * mV
    return group


@pytest.mark.parametrize("device", ["numpy", pytest.param("cpp", marks=pytest.mark.slow)])
def test_an_opsin_sees_each_neurons_own_potential(device, brian_on):
    brian_on(device)
    group = b2.NeuronGroup(3, "v : volt\nI : amp")
    group.v = [-70, -40, -70] * mV
    options = {"measure_unit": mV, "current_unit": 10 * pA, "devices": Opsin("ChR2(Evans)")}
    rig = attach(group, OpenLoop("lit", 1), nodes={"lit": [0, 1]}, **options)
    monitor = b2.StateMonitor(group, "I", True, when="end")
    b2.Network(group, rig, monitor).run(10 * ms)
    for found, potential in zip(monitor.I / pA, ["-70mV", "-40mV"], strict=False):
        exact = Opsin("ChR2(Evans)").photocurrent([1] * 200, "0.05ms", potential)[1::2]
        assert found == pytest.approx(exact, abs=0.005 * exact.max())
    assert np.abs(monitor.I_[2]).max() < 1e-30


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sensor", "target", "pid"),
    [
        (Electrode(), 20, PID(0.001, 0.1, period="1ms", latency="3ms")),
        (Indicator("jGCaMP8f", frame="10ms"), 1.5, PID(0.05, 0.5)),
    ],
)
def test_a_loop_on_a_sensor_holds_its_reading_with_gains_in_light(sensor, target, pid, brian_on):
    brian_on("numpy")
    b2.seed(1)
    group = cells(100, CELL.replace(": volt", "+ 5*mV*sqrt(2/(10*ms))*xi : volt"))
    group.clock.dt, previous = 1 * ms, group.clock.dt * 1
    try:
        devices = Devices(Opsin("ChR2(H134R)"), sensor)
        options = {"measure": "spikes", "current_unit": pA, "devices": devices, "seed": 1}
        rig = attach(group, ClosedLoop("all", target, pid), nodes={"all": group[:]}, **options)
        monitor = b2.StateMonitor(rig.nodes, True, True)
        b2.Network(group, rig, monitor).run(3000 * ms)
    finally:
        group.clock.dt = previous
    assert monitor.reading[0, 1500:].mean() == pytest.approx(target, rel=0.05)
    assert monitor.stimulus[0].min() >= 0


@pytest.mark.parametrize(
    ("loop", "options", "message"),
    [
        ((), {"devices": Indicator("GCaMP6f"), "measure_unit": mV}, "reads spikes"),
        (OpenLoop("0", -1), {"devices": Opsin("ChR2")}, "never negative"),
        (OpenLoop("0", 1), {"devices": Devices(Opsin("ChR2"), current_unit="1pA")}, "amperes"),
        (ClosedLoop("0", 1, LQR()), {}, "no gains yet"),
    ],
)
def test_what_devices_cannot_do_on_a_group_is_refused(loop, options, message):
    measured = {} if "measure_unit" in options else {"measure": "spikes"}
    with pytest.raises(ClincError, match=message):
        attach(cells(), loop, current_unit=pA, **measured, **options)
