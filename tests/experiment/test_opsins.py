"""Photocurrents against a matrix exponential and a stiff solver that share no code with ours."""

import numpy as np
import pytest
from brian2 import meter, ms, mV, mwatt, nmeter
from hypothesis import given
from hypothesis import strategies as st

from clinc import ClincError, Fibre, Opsin, Spot
from clinc.experiment.devices.arithmetic import portable_exp, portable_log
from clinc.experiment.devices.light import photon_flux

# The peak in pA, its time in ms, the current at 500 ms, and the ms that it then takes to halve.
STEPS = {
    ("ChR2(Evans)", 473, -70): [(2753.2, 14.33, 1325.5, 7.70), (5699.6, 5.00, 2181.7, 7.64)],
    ("ChR2", 473, -70): [(95.8, 20.88, 51.5, 12.69), (152.8, 9.07, 74.5, 12.10)],
    ("ChR2(H134R)", 450, -70): [(1125.7, 29.58, 742.6, 17.84), (1775.4, 12.16, 1063.5, 17.33)],
    ("Chrimson", 590, -70): [(684.7, 40.02, 604.1, 21.30), (699.2, 38.01, 609.9, 21.51)],
    ("vf-Chrimson", 590, -70): [(655.5, 5.02, 51.4, 2.10), (988.6, 2.01, 186.5, 1.98)],
    ("GtACR2", 470, -40): [(-1233.3, 12.39, -1003.8, 40.85), (-1289.5, 1.90, -1036.4, 40.86)],
}


@pytest.mark.parametrize(("name", "wavelength", "voltage"), STEPS)
def test_a_step_of_light_gives_the_reference_current(name, wavelength, voltage):
    for irradiance, expected in zip([1, 10], STEPS[name, wavelength, voltage], strict=True):
        light = np.repeat([irradiance, 0], [50_000, 5_000])
        current = Opsin(name).photocurrent(light, "0.01ms", f"{voltage}mV", f"{wavelength}nm")
        peak, halved = np.abs(current).argmax(), np.argmax(current[50_000:] / current[50_000] < 0.5)
        assert current[0] == 0
        assert current[[peak, 50_000]] == pytest.approx(expected[::2], abs=0.06)
        assert [peak / 100, halved / 100] == pytest.approx(expected[1::2], abs=0.011)


def test_the_pump_gives_the_reference_current_as_chloride_builds_up():
    dim, bright = (
        Opsin("eNpHR3.0").photocurrent([level] * 5001, "0.1ms", wavelength="590nm")
        for level in (1, 10)
    )
    assert [dim.min(), dim[-1]] == pytest.approx([-2318, -2307], abs=1)
    assert [bright.min(), bright[-1]] == pytest.approx([-4389, -3965], abs=1)
    assert bright.argmin() / 10 == pytest.approx(28.5, abs=0.11)
    coarse = Opsin("eNpHR3.0").photocurrent([10, 10], "500ms", wavelength="590nm")
    assert coarse[1] == pytest.approx(-3965, abs=1)


@given(st.sampled_from([key[0] for key in STEPS]), st.floats(-6, 9), st.floats(-2, 3))
def test_no_irradiance_opens_more_than_all_channels(name, log_irradiance, log_hold):
    light = np.tile([10.0**log_irradiance, 0], 5)
    current = Opsin(name).photocurrent(light, f"{10.0**log_hold}ms", "-80mV")
    assert np.all((current > -1e-6) & (current < 114 * 93))


def test_photon_flux_is_irradiance_over_the_energy_of_a_photon():
    assert [photon_flux(1, 473), photon_flux(1, 590)] == pytest.approx([2.3811e15, 2.9701e15], 5e-5)


@pytest.mark.parametrize(
    ("name", "spectrum"),
    [
        ("ChR2", {400: 0.34, 422: 0.65, 460: 0.96, 470: 1, 500: 0.57, 520: 0.22, 540: 0.06}),
        ("ChR2", {560: 0.01, 590: 0, 940: 1 / 270_382}),
        ("Chrimson", {470: 0.31, 510: 0.69, 550: 0.88, 590: 1, 630: 0.55}),
        ("GtACR2", {400: 0.4, 440: 0.82, 470: 1, 490: 0.67, 510: 0.21, 550: 0, 590: 0}),
        ("eNpHR3.0", {470: 0.371, 520: 0.716, 560: 0.93, 590: 1, 630: 0.385}),
    ],
)
def test_action_spectra(name, spectrum):
    assert {nm: Opsin(name).sensitivity(nm) for nm in spectrum} == pytest.approx(spectrum)


def test_another_colour_acts_as_dimmer_light():
    green = Opsin("ChR2").photocurrent([1] * 50, wavelength="500nm")
    assert green == pytest.approx(Opsin("ChR2").photocurrent([0.57 * 500 / 473] * 50))


def test_quantities_and_other_spellings_mean_the_same():
    light = np.ones(20) * mwatt / (1e-3 * meter) ** 2
    given = Opsin("chr2 h134r").photocurrent(light, 1 * ms, -70 * mV, 473 * nmeter)
    assert given == pytest.approx(Opsin("ChR2(H134R)").photocurrent([1] * 20))


@pytest.mark.parametrize("name", ["ChR2", "ChR2(Evans)", "vf-Chrimson", "GtACR2"])
def test_the_small_signal_response_is_that_to_a_faint_flicker(name):
    opsin, time, omega = Opsin(name), np.arange(20_000) * 2e-4, 2 * np.pi * 20
    # Each level stands for the middle of its hold.
    light = 2 + 0.01 * np.sin(omega * (time + 1e-4)).round(9)
    current = opsin.photocurrent(light, "0.2ms", "-40mV", opsin.best_wavelength)[-1000:]
    flux = photon_flux(1, opsin.best_wavelength)
    measured = 2j * np.mean(current * np.exp(-1j * omega * time[-1000:])) / 0.01
    predicted = flux * opsin.transfer(np.array(1j * omega), 2 * flux, -40)
    assert measured == pytest.approx(predicted, rel=0.01)
    assert current.mean() == pytest.approx(opsin.steady(np.array(2 * flux), -40), rel=1e-3)


def test_a_fibre_transmits_the_reference_shares():
    along = Fibre().transmittance(0, [0, 100, 200, 500, 1000, -1])
    assert along == pytest.approx([0.398942, 0.137674, 0.063714, 0.012956, 0.002247, 0], abs=1e-6)
    assert Fibre(radius="0.1mm").transmittance(100, 200) == pytest.approx(0.026185, abs=1e-6)


def test_a_spot_falls_as_a_gaussian_in_each_direction():
    assert Spot().transmittance([8, 0, 8], [0, -18, 18]) == pytest.approx(np.exp([-0.5, -0.5, -1]))


def test_the_portable_functions_match_the_library():
    x = np.random.default_rng(0).uniform(-700, 700, 10_000)
    np.testing.assert_allclose(portable_exp(x), np.exp(x), rtol=1e-10)
    np.testing.assert_allclose(portable_log(np.exp(x)), x, atol=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Opsin("ChrimsonR"), "No opsin 'ChrimsonR'. Did you mean 'Chrimson'"),
        (lambda: Opsin("ChR2").photocurrent([1, -1]), "light is never negative"),
        (lambda: Opsin("ChR2").photocurrent([1, np.nan]), "finite numbers"),
        (lambda: Opsin("ChR2").photocurrent([1], wavelength="473"), "a number and a unit"),
        (lambda: Opsin("ChR2").photocurrent([1], wavelength=4.73e-7), "expected 200 to 2000"),
        (lambda: Opsin("ChR2", light="fibre"), "expected Light"),
        (lambda: Opsin("ChR2", expression={"A": -1}), "0 or more"),
        (lambda: Fibre(radius="0mm"), "above zero"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ClincError, match=message):
        call()
