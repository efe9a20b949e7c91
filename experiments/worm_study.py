"""The study of docs/tutorial.md: from the worm's wiring to an experiment and its kernels."""

from _shared import color_of, figure_for, letter, sized

import clinc
from clinc import plot
from clinc.greens import Equilibrium
from clinc.reorder import find_order

HYPOTHESES = {
    "feedback": "RMDR<->RIAR<->SMDVL",
    "no feedback": "RMDR<->RIAR->SMDVL",
    "shared input": "RMDR<->RIAR->SMDVL, RIAR<-X->SMDVL",
}
worm = clinc.read_circuit("varshney")
ordering = find_order(worm, iterations=sized(None, 50))
circuit = find_order(worm.thresholded(7)).module_of("RIAR").scaled(0.05)
model = clinc.LinearGaussian(tau="100ms", measurement_sigma=0.2)
rig = clinc.SimulatedRig(circuit, model, duration="5min", sample="20ms", dt="1ms", seed=1)

pilot = rig()
before = clinc.weigh_hypotheses(HYPOTHESES, pilot)
best = clinc.advise(before, variances=[4], hold="500ms").iloc[0]
experiment, chosen = (
    rig(best["interventions"]),
    f"{best['kind'].replace('-', ' ')} at {best['node']}",
)
after = clinc.weigh_hypotheses(HYPOTHESES, [pilot, experiment])
fit = clinc.linear.fit(experiment)
rests = {"true": Equilibrium(circuit, model), "fitted": Equilibrium(fit.circuit, fit.model)}

with figure_for(__file__, 2, 3, size=(11, 6.4)) as (_, axes):
    matrix, wiring, traces, first, second, kernels = axes.flat
    plot.matrix(matrix, ordering.circuit, feedback=True)
    matrix.set_title(f"the worm: {ordering.backward_share:.1%} points backward")
    plot.wiring(wiring, circuit, weights=True, colors={best["node"]: color_of(best["kind"])})
    wiring.set_title("a recurrent module")
    plot.traces(traces, experiment.between("0s", "10s"))
    traces.set_title(f"the advice: {chosen}")
    for ax, title, found in ((first, "after watching", before), (second, f"after {chosen}", after)):
        plot.posterior(ax, found, list(HYPOTHESES))
        ax.set_title(title)
        print(f"{title}:", ", ".join(f"{h} {found.probabilities[h]:.2f}" for h in HYPOTHESES))
    for (name, rest), dashes in zip(rests.items(), "-:", strict=True):
        for target, color in {"RIAR": "C0", "RMDR": "C1"}.items():
            kernel = rest.connected("SMDVL", target, duration="1s")
            plot.kernels(kernels, kernel, color=color, linestyle=dashes, label=f"{target}, {name}")
        print(f"{name}: gain from SMDVL to RIAR {rest.gain().loc['RIAR', 'SMDVL']:.3f}")
    kernels.set_title("responses to SMDVL")
    letter(axes.flat)
