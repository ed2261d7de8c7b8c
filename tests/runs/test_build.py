import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from commands import spicegen
from reference import CROSS, HALF_LEVEL, selective

from spicegen.circuit.benches import EXAMPLE


def measurements(deck):
    """What a bench prints under `ngspice -b`: (value, ideal or None) by name."""
    done = subprocess.run(
        ["ngspice", "-b", deck.name], cwd=deck.parent, capture_output=True, text=True, check=True
    )
    assert "rror" not in done.stdout + done.stderr
    found = re.findall(r"^(\w+) += +(\S+)\n(?: +ideal: (\S+))?", done.stdout, re.MULTILINE)
    return {name: (float(value), float(ideal) if ideal else None) for name, value, ideal in found}


@pytest.mark.parametrize(
    "options",
    [
        ("--model", "msc", "--kernel", "[1 0 -1; 1 1 1; 0 0 1]"),
        ("--model", "single", "--set", "read_noise.sigma=1%"),
        ("--set", 'stages=[{"gate": true}, {"kind": "linear", "levels": 4, "kernel": "ones"}]'),
    ],
)
def test_every_deck_runs_wherever_it_is_moved_and_meets_its_ideals(options):
    spicegen("build", "--out", "here", *options)
    decks = sorted(Path(shutil.move("here", "Déjà Vu")).rglob("*.cir"))
    assert len(decks) >= 10
    for deck in decks:
        compared = [pair for pair in measurements(deck).values() if pair[1] is not None]
        assert compared, deck
        assert [value for value, _ in compared] == pytest.approx([i for _, i in compared], abs=2e-4)


def test_the_top_bench_restores_the_example():
    spicegen("build", "--out", "out")
    printed = measurements(Path("out/msce.cir"))
    volts = np.array([[printed[f"out_{r}_{c}"][0] for c in range(5)] for r in range(5)])
    assert np.abs(volts - selective(EXAMPLE, CROSS)).max() < HALF_LEVEL
    assert Path("out/lib/mc_image.sub").read_text().count("chip_memristor") == 18


def test_blocks_hold_no_behavioural_source():
    spicegen("build", "--model", "msc", "--out", "out")
    behavioural = {
        p.stem for p in Path("out/lib").glob("*.sub") if re.search("(?im)^b", p.read_text())
    }
    assert behavioural == {"memristor", "opamp", "comparator", "multiplier"}


def test_an_edited_netlist_is_kept_until_forced():
    spicegen("build", "--out", "out")
    spicegen("build", "--out", "out", "--model", "msc")
    Path("out/lib/adder.sub").write_text("* mine")
    Path("out/notes.txt").write_text("mine")
    assert "edited" in spicegen("build", "--out", "out", code=2).stderr
    assert Path("out/lib/adder.sub").read_text() == "* mine"
    spicegen("build", "--out", "out", "--force")
    assert ".subckt adder" in Path("out/lib/adder.sub").read_text()
    assert Path("out/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--model", "tsc"), "no circuit"),
        (("--model", "single", "--kernel", "[0 1 0; 1 1 1; 0 1 -1]"), "negative weight"),
        (("--model", "cascade", "--kernel", "cross"), "spicegen train"),
        (("--kernel", "ones17"), "15"),
    ],
)
def test_impossible_circuits_are_refused_before_anything_is_written(options, cause):
    assert cause in spicegen("build", *options, code=2).stderr
    assert not list(Path().iterdir())
