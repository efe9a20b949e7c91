"""How much of an upstream node's influence a loop removes, by its sensor and its latency."""

from typing import Any

import numpy as np
import seaborn as sns
from _shared import figure_for, log_ticks, points, sized

import clinc

circuit = clinc.Circuit.parse("A->B", weight=0.5, delay="2ms")
model = clinc.LIF(neurons=200, rest=0.2, sigma=0.02, private_sigma=0.3)
opsin = clinc.Opsin("ChR2(H134R)", light=clinc.Fibre())
upstream = clinc.OpenLoop("A", clinc.Gaussian(mean=0.4, variance=0.01, hold="200ms"))
LATENCIES = sized([3, 10, 30, 100], [10])
SENSORS: dict[str, Any] = {
    "true rate": None,
    "jGCaMP8f at 100 Hz": clinc.Indicator("jGCaMP8f", frame="10ms"),
}
if sized(True, False):
    SENSORS |= {
        "16 multi-unit channels": clinc.Electrode(),
        "sorted units": clinc.Electrode(sorted=True),
        "jGCaMP8s at 25 Hz": clinc.Indicator("jGCaMP8s", frame="40ms"),
    }


def run(at_b: clinc.OpenLoop | clinc.ClosedLoop, sensor: Any) -> clinc.Recording:
    """Both nodes under light, in bins of one upstream draw, once the opsin has settled."""
    options: dict = {"duration": sized("24s", "6s"), "dt": "0.5ms", "trials": sized(8, 2)}
    options |= {"devices": clinc.Devices(opsin, sensor), "seed": 1, "record_spikes": False}
    return clinc.simulate(circuit, model, [upstream, at_b], **options).between("4s").binned("200ms")


def influence(recording: clinc.Recording) -> np.ndarray:
    """In each trial, the slope of B's true rate against the light on A."""
    data = recording.dataset
    rates = data.get("true_activity", data["activity"]).sel(node="B").values
    pairs = zip(data["stimulus"].sel(node="A").values, rates, strict=True)
    return np.array([np.polyfit(light, rate, 1)[0] for light, rate in pairs])


with figure_for(__file__, size=(6.5, 4)) as (canvas, ax):
    for (label, sensor), color in zip(
        SENSORS.items(), sns.color_palette("colorblind"), strict=False
    ):
        # As in a lab, the target is what this sensor reads under constant light.
        free = run(clinc.OpenLoop("B", 0.3), sensor)
        target, unopposed = float(free.activity.sel(node="B").mean()), influence(free).mean()
        loops = (
            clinc.ClosedLoop("B", target, clinc.AutoPID(latency=f"{ms}ms")) for ms in LATENCIES
        )
        removed = np.array([1 - influence(run(loop, sensor)) / unopposed for loop in loops])
        points(ax, LATENCIES, removed, fmt="o-", color=color, label=label)
        found = (
            f"{share:.2f} at {ms} ms" for ms, share in zip(LATENCIES, removed.mean(1), strict=True)
        )
        print(f"{label}: {', '.join(found)}")
    log_ticks(ax, LATENCIES)
    ax.set(
        xlabel="latency (ms)",
        ylabel="effectiveness: share of A's influence removed",
        ylim=(None, 1.05),
    )
    ax.legend()
print(f"{model.neurons} neurons a node; draws of 200 ms")
