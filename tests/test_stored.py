"""Files that users stored with an earlier release still open, whole.

`tests/stored/` holds one of each format, without a run's netlists and report. Never regenerate
them: a new format gets new files beside these.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import spicegen_json

from spicegen import Config, load_run, simulate

STORED = Path(__file__).parent / "stored"


def test_a_run_of_format_1_opens_and_is_probed_on_the_same_chip():
    run = load_run(shutil.copytree(STORED / "run-1", "run"))
    assert run.record == json.loads((STORED / "run-1/run.json").read_text("utf-8"))
    assert (run.config.memristor.r_on, run.config.chip.seed) == (20e3, 7)
    assert np.array_equal(run.restored, np.rint(run.output * 255))
    row, column = np.argwhere(run.noisy == 255)[-1]
    probed = spicegen_json("probe", "run", "--pixel", f"{row},{column}")
    assert probed["probed_v"] == pytest.approx(run.output[row, column], abs=1e-5)
    # An ideal chip would not have passed.
    assert abs(probed["probed_v"] - probed["ideal_v"]) > 1e-4


def test_its_config_and_kernel_files_give_the_same_image():
    config = Config.load(STORED / "config-1.toml")
    run = simulate("sample:coins", config, density=0.7, crop=6, engine="dc")
    assert run.output == pytest.approx(load_run(STORED / "run-1").output, abs=0.1 / 255)
