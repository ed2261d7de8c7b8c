"""A PySpice bench around the MSCE circuit: sweep one neighbour of a noisy pixel."""

import numpy as np

import spicegen

# Row by row, in volts. The centre and the pixel under it are noise, which enters as 0 V.
WINDOW = [0.9, 0.2, 0.9, 0.4, 0.0, 0.6, 0.9, 0.0, 0.9]

circuit = spicegen.to_pyspice(spicegen.Config(model="msce"))
*inputs, output = circuit.ports["msce"]
circuit.X("filter", "msce", *inputs, output)
for node, volts in zip(inputs, WINDOW, strict=True):
    circuit.V(node, node, circuit.gnd, volts)

sweep = circuit.simulator().dc(Va1=slice(0.1, 0.9, 0.2))

print("above  restored")
for above, restored in zip(np.array(sweep.sweep), np.array(sweep[output]), strict=True):
    print(f"{above:5.2f}  {restored:8.5f}")
