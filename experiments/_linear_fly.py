"""The fly's motion circuit, for the figures of linear dynamics."""

import clinc

LAMINA = ["R1", "L1", "L2", "L3", "L4", "L5"]  # with one photoreceptor
ON, OFF = ["Mi1", "Tm3", "Mi4", "Mi9", "T4a"], ["Tm1", "Tm2", "Tm4", "Tm9", "T5a"]
PER_SYNAPSE, TAU = 0.01, "20ms"  # assumed: the connectome gives neither

synapses = clinc.read_circuit("flyvis").subcircuit(LAMINA + ON + OFF)
circuit = synapses.scaled(PER_SYNAPSE)
