"""What Borst and Leibold read from the dynamical matrix: time courses, gains and Schur chains."""

import numpy as np
from _linear_fly import TAU, circuit
from _shared import FAINT, INK, figure_for, letter

import clinc
from clinc.linear import Dynamics

# Neuron 1 drives neuron 2 with weight 1. Each case has a feedback weight b and a self-weight s,
# so that λ = (s − 1 ± √b)/τ.
CASES = {
    "decays": (0.25, 0),
    "rings down": (-9, 0.5),
    "oscillates": (-4, 1),
    "grows": (1.44, 0),
}
PAIR_TAU = 0.2  # s


def pair(feedback: float, own: float) -> Dynamics:
    """Two neurons."""
    weights = [[own, feedback], [1, own]]
    return Dynamics(clinc.Circuit.from_matrix(weights, ["1", "2"]), f"{PAIR_TAU}s")


fly, light = Dynamics(circuit, TAU), {"R1": 1}
modes, chains = fly.modes(), fly.schur()
settled = fly.step_response("R1", duration="1s", sample="100ms").activity.values[0, -1]
parts = [modes.gains[k] * modes.share(light, k) * modes.pattern(k) for k in range(len(modes))]
summed = np.sum(parts, axis=0).real

with figure_for(__file__, 2, 2, size=(9, 6.8)) as (canvas, ((plane, courses), (steady, schur))):
    for name, (feedback, own) in CASES.items():
        dynamics = pair(feedback, own)
        values = dynamics.modes().eigenvalues
        plane.plot(values.real, values.imag, "o", markersize=6, label=name)
        free = dynamics.response(duration="1.5s", sample="5ms", initial={"1": 1})
        courses.plot(free.time, free.activity[0, :, 0], label=name)
        formula = (own - 1 + np.sqrt(complex(feedback))) / PAIR_TAU
        print(
            f"{name}: λ = {values[0].real:.1f} ± {abs(values[0].imag):.1f}i, formula {formula:.1f}"
        )
    plane.axvline(0, color=FAINT, linewidth=0.8, zorder=0)
    plane.set(title="eigenvalues of four pairs", xlabel="Re λ (1/s)", ylabel="Im λ (1/s)")
    plane.legend(loc="upper left", frameon=True)
    courses.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
    courses.set(title="their free responses", xlabel="time (s)", ylabel="V of neuron 1 / its start")
    courses.legend(loc="upper left", ncols=2)

    steady.bar(circuit.nodes, settled, color=FAINT, label="after 1 s of light")
    steady.plot(circuit.nodes, summed, "o", color=INK, label="Σ gain × share × pattern")
    steady.set(title="steady state of the fly circuit", ylabel="V / input")
    steady.tick_params("x", rotation=90)
    steady.legend()
    size = np.ma.masked_equal(np.abs(chains.matrix), 0)
    canvas.colorbar(schur.imshow(size, cmap="viridis_r", vmin=0), label="|R| (1/s)")
    ticks = range(0, len(modes), 3)
    schur.set(title="its Schur form", xlabel="driving pattern", ylabel="driven pattern")
    schur.set(xticks=ticks, yticks=ticks)
    letter([plane, courses, steady, schur])

basis = chains.patterns.to_numpy()
rebuilt = basis @ chains.matrix @ basis.conj().T
print(f"the sum over modes misses the steady state by {np.abs(summed - settled).max():.0e}")
print(f"U R U* misses the dynamical matrix by {np.abs(rebuilt - fly.matrix.toarray()).max():.0e}/s")
print(f"median of 1/Σ|U|⁴, the cells in a pattern: {np.median(1 / (abs(basis) ** 4).sum(0)):.1f}")
