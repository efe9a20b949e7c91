"""Neurons as Brian2 scripts write them, against the same text in a plain NeuronGroup."""

from dataclasses import dataclass

import brian2
import numpy as np
import pytest
from brian2 import (
    Equations,
    Quantity,
    cm,
    ms,
    msiemens,
    mV,
    nA,
    nS,
    pA,
    pF,
    siemens,
    ufarad,
    umetre,
)

import clinc
from clinc import ClincError, OpenLoop

ONE = clinc.Circuit.parse("A")
AREA = 20000 * umetre**2


class Pasted(clinc.NodeModel):
    """Keeps the quantities as they were written, for plain Brian."""

    def __init_subclass__(cls):
        cls.as_written = {k: v for k, v in vars(cls).items() if isinstance(v, Quantity)}
        super().__init_subclass__()


@dataclass(frozen=True, kw_only=True)
class AdEx(Pasted):
    """Brette and Gerstner (2005), regular spiking."""

    equations = """
        dvm/dt = (gL*(EL - vm) + gL*DeltaT*exp((vm - VT)/DeltaT) + I - w)/C : volt
        dw/dt = (a*(vm - EL) - w)/tauw : amp
        I : amp
    """
    spiking = {"threshold": "vm > VT + 5*DeltaT", "reset": "vm = EL; w += b"}  # noqa: RUF012
    C: Quantity = 281 * pF
    gL: Quantity = 30 * nS
    EL: Quantity = -70.6 * mV
    VT: Quantity = -50.4 * mV
    DeltaT: Quantity = 2 * mV
    tauw: Quantity = 144 * ms
    a: Quantity = 4 * nS
    b: Quantity = 0.0805 * nA
    vm: Quantity = -70.6 * mV


@dataclass(frozen=True, kw_only=True)
class Izhikevich(Pasted):
    """Izhikevich (2003), chattering. I is not declared, so its unit has to be found."""

    equations = """
        dv/dt = (0.04/ms/mV)*v**2 + (5/ms)*v + 140*mV/ms - w + I : volt
        dw/dt = a*(b*v - w) : volt/second
    """
    spiking = {"threshold": "v > 30*mV", "reset": "v = c; w += d"}  # noqa: RUF012
    method = "rk2"
    a: Quantity = 0.02 / ms
    b: Quantity = 0.2 / ms
    c: Quantity = -50 * mV
    d: Quantity = 2 * mV / ms
    v: Quantity = -65 * mV
    w: Quantity = -13 * mV / ms


@dataclass(frozen=True, kw_only=True)
class HodgkinHuxley(Pasted):
    """With the kinetics of Traub and Miles (1991)."""

    equations = Equations("""
        dv/dt = (gl*(El - v) - g_na*m**3*h*(v - ENa) - g_kd*n**4*(v - EK) + I)/Cm : volt
        dm/dt = 0.32/mV*4*mV/exprel((13*mV - v + VT)/(4*mV))/ms*(1 - m)
                - 0.28/mV*5*mV/exprel((v - VT - 40*mV)/(5*mV))/ms*m : 1
        dn/dt = 0.032/mV*5*mV/exprel((15*mV - v + VT)/(5*mV))/ms*(1 - n)
                - 0.5*exp((10*mV - v + VT)/(40*mV))/ms*n : 1
        dh/dt = 0.128*exp((17*mV - v + VT)/(18*mV))/ms*(1 - h)
                - 4/(1 + exp((40*mV - v + VT)/(5*mV)))/ms*h : 1
        I : amp
    """)
    spiking = {"threshold": "v > -40*mV", "refractory": 3 * ms}  # noqa: RUF012
    method = "exponential_euler"
    Cm: Quantity = 1 * ufarad * cm**-2 * AREA
    gl: Quantity = 5e-5 * siemens * cm**-2 * AREA
    g_na: Quantity = 100 * msiemens * cm**-2 * AREA
    g_kd: Quantity = 30 * msiemens * cm**-2 * AREA
    El: Quantity = -65 * mV
    EK: Quantity = -90 * mV
    ENa: Quantity = 50 * mV
    VT: Quantity = -63 * mV
    v: Quantity = -65 * mV


def in_plain_brian(model, current, measure):
    values = model.as_written
    states = Equations(model.equations).names
    namespace = {
        name: value for name, value in (values | {"I": current}).items() if name not in states
    }
    group = brian2.NeuronGroup(
        1, model.equations, method=model.method, namespace=namespace, **model.spiking
    )
    group.set_states(
        {name: value for name, value in (values | {"I": current}).items() if name in states}
    )
    spikes, trace = brian2.SpikeMonitor(group), brian2.StateMonitor(group, measure, 0, dt=1 * ms)
    brian2.Network(group, spikes, trace).run(100 * ms)
    return np.array(spikes.t_), getattr(trace, measure)[0] / mV


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "amplitude", "unit", "measure"),
    [
        (AdEx(), 1000, pA, "vm"),
        (Izhikevich(), 10, mV / ms, "v"),
        (HodgkinHuxley(), 500, pA, "v"),
    ],
    ids=["AdEx", "Izhikevich", "Hodgkin-Huxley"],
)
def test_spikes_and_voltages_are_those_of_plain_brian(model, amplitude, unit, measure, brian_on):
    brian_on("numpy")
    times, voltage = in_plain_brian(model, amplitude * unit, measure)
    assert len(times) >= 4
    for backend in ("numpy", "cpp"):
        options = {"duration": "100ms", "record_units": True, "backend": backend}
        found = clinc.simulate(ONE, model, OpenLoop("A", amplitude), **options).dataset
        np.testing.assert_allclose(found["spike_time"], times, atol=1e-9)
        np.testing.assert_allclose(found["unit_activity"].values.ravel(), voltage, atol=1e-5)


def test_parameters_with_units_are_read_by_node_and_stored(tmp_path):
    model = AdEx(EL={"B": "-65 mV"}, gL=[30, 20] * nS, tauw="0.1s")
    np.testing.assert_allclose(model.per_node("EL", ["A", "B"]), [-0.0706, -0.065])
    assert AdEx(C="0.281nF") == AdEx()
    options = {"duration": "2ms", "record_units": True, "backend": "numpy"}
    first = clinc.simulate(clinc.Circuit(nodes=["A", "B"]), model, **options)
    clinc.write_recording(first, tmp_path / "adex.nc")
    stored = clinc.read_recording(tmp_path / "adex.nc")
    assert clinc.rerun(stored, backend="numpy").dataset.equals(first.dataset)


@pytest.mark.parametrize("value", [-70, "-70", "-70pA", 5 * ms, "1e999mV"])
def test_a_parameter_needs_its_unit(value):
    with pytest.raises(ClincError, match="expected a value with a unit, such as '-70.6mV'"):
        AdEx(EL=value)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["numpy", "cpp"])
def test_a_neuron_that_blows_up_does_not_just_fall_silent(backend):
    class Coarse(HodgkinHuxley):
        method = "euler"

    with pytest.raises(clinc.UnstableCircuitError, match="smaller dt"):
        clinc.simulate(ONE, Coarse(), OpenLoop("A", 500), duration="50ms", backend=backend)


def test_light_gives_equations_with_units_its_current_in_pa_at_their_potential():
    @dataclass(frozen=True, kw_only=True)
    class Counting(clinc.NodeModel):
        """A membrane so large that it stays where it is, and so integrates the current."""

        equations = "dvm/dt = I/(100*nF) : volt\nI : amp"
        measure, current_unit = "vm", nA
        vm: Quantity = -40 * mV

    opsin = clinc.Opsin("ChR2")
    options = {"duration": "11ms", "backend": "numpy", "devices": clinc.Devices(opsin)}
    rise = clinc.simulate(ONE, Counting(), OpenLoop("A", 5), **options).activity[0, -1, 0] + 40
    charge = np.sum(opsin.photocurrent([5] * 100, hold="0.1ms", voltage="-40mV")) * 0.1  # fC
    assert rise == pytest.approx(charge / 1e5, rel=0.02)
    with pytest.raises(ClincError, match="does not declare 'I : amp'"):
        clinc.simulate(ONE, Izhikevich(), OpenLoop("A", 5), **options)
