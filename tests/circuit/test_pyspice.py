"""`to_pyspice`, in processes of their own: the ngspice library cannot be unloaded."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from spicegen import Config, to_pyspice

EXAMPLES = Path(__file__).parents[2] / "examples"
BENCHES = """
import sys, numpy as np, spicegen
from spicegen import Config, to_pyspice

own = to_pyspice(Config.load(sys.argv[1]))
own.V("in", "a", 0, 0.3)
own.X(1, "inverter", "a", "out")
own.X(2, "chip_memristor", "b", 0, start=0.5)
own.V("read", "b", 0, 1)
try:
    own.simulator().operating_point()
except spicegen.InputError:
    waves = own.simulator().transient(step_time=1e-8, end_time=1e-6, use_initial_condition=True)
    print(np.array(waves["out"])[-1], -np.array(waves["vread"])[-1])

vteam = to_pyspice(Config(model="refined", memristor={"model": "vteam"}))
vteam.X(1, "chip_memristor", "b", 0, start="50k")
vteam.V("read", "b", 0, 1)
print(-np.array(vteam.simulator().operating_point()["vread"])[0])
"""


def python(*words):
    return subprocess.check_output([sys.executable, *words], text=True, timeout=100)


def test_the_example_prints_the_mean_of_the_clean_neighbours():
    above, restored = np.loadtxt(python(EXAMPLES / "pyspice_bench.py").splitlines()[1:]).T
    assert above == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9])
    assert restored == pytest.approx((above + 0.4 + 0.6) / 3, abs=1e-4)


def test_other_parts_and_models_simulate():
    printed = python("-c", BENCHES, EXAMPLES / "own_parts.toml").split()
    expected = [1 - 0.3, (1 / 10e3 + 1 / 1e6) / 2, 1 / 50e3]
    assert list(map(float, printed)) == pytest.approx(expected, rel=1e-3)


def test_the_circuit_needs_no_file_and_names_its_ports():
    circuit = to_pyspice(Config(model="msc")).clone()
    assert ".include" not in str(circuit)
    assert f".subckt msc {' '.join(circuit.ports['msc'])}\n" in str(circuit)
    assert not list(Path().iterdir())
