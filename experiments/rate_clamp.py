"""A rate held through ChR2 while it desensitises: by constant light, by PI control and by LQR."""

import numpy as np
from _shared import INK, color_of, figure_for, legend_below, letter, sized

import clinc

node = clinc.Circuit(nodes=["A"])
model = clinc.LIF(neurons=sized(1000, 50), rest=0.2, sigma=0.05, private_sigma=0.3)
devices = clinc.Devices(clinc.Opsin("ChR2(Evans)", light=clinc.Fibre()), radius="150um")
target = clinc.Waveform(np.array([20, 20, 20, 20, 30, 20]), hold="500ms")
BIN = 0.01
STYLES = {
    "constant light": {"color": color_of("open loop")},
    "PI": {"color": color_of("closed loop")},
    "LQR": {"color": "#7a3b00"},
}


def run(intervention: clinc.OpenLoop | clinc.ClosedLoop) -> clinc.Recording:
    """Trials from darkness, in bins."""
    options: dict = {"duration": "3s", "trials": sized(20, 2), "seed": 1, "record_spikes": False}
    return clinc.simulate(node, model, intervention, devices=devices, **options).binned(f"{BIN}s")


recordings = {
    "PI": run(clinc.ClosedLoop("A", target, clinc.AutoPID(latency="3ms"))),
    "LQR": run(clinc.ClosedLoop("A", target, clinc.LQR(latency="3ms"))),
}
early = round(float(recordings["PI"].between("100ms", "200ms").dataset["stimulus"].mean()), 2)
recordings = {"constant light": run(clinc.OpenLoop("A", early)), **recordings}
wanted = np.repeat(target.values[0], round(0.5 / BIN))
with figure_for(__file__, 2, 1, size=(8, 5), sharex=True) as (canvas, axes):
    for label, recording in recordings.items():
        rates, lights = (
            recording.dataset[name].values[..., 0] for name in ("activity", "stimulus")
        )
        time, mean = recording.dataset["time"].values + BIN / 2, rates.mean(axis=0)
        for ax, values in zip(axes, (rates, lights), strict=True):
            ax.plot(time, values.mean(axis=0), label=label, linewidth=1.2, **STYLES[label])
        error = np.sqrt(np.mean((rates - wanted)[:, 20:200] ** 2))
        print(
            f"{label}: peak {mean[:20].max():.0f} Hz; from 0.1 to 0.2 s {mean[10:20].mean():.1f} "
            f"Hz with {lights[:, 10:20].mean():.2f} mW/mm², and from 1.5 to 2 s "
            f"{mean[150:200].mean():.1f} Hz with {lights[:, 150:200].mean():.2f}; "
            f"error in 10 ms bins {error:.1f} Hz"
        )
        if label != "constant light":
            print(f"  reaches 29 Hz {10 * np.argmax(mean[200:] > 29) + 5} ms after the step to 30")
    axes[0].stairs(
        wanted,
        np.arange(301) * BIN,
        baseline=None,
        color=INK,
        linestyle=":",
        label="target",
        zorder=5,
    )
    axes[0].set(ylabel="rate (Hz)", ylim=(0, None))
    axes[1].set(xlabel="time (s)", ylabel="light at the tip (mW/mm²)", ylim=(0, None))
    letter(axes)
    legend_below(canvas, axes[0])
print(f"{model.neurons} neurons, {recording.trials} trials, a latency of 3 ms")
