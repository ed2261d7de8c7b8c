"""The process back end: one ngspice executable for each deck."""

import subprocess
from pathlib import Path

from spicegen.errors import MissingToolError
from spicegen.spice.deck import LOG_FILE, RAW_FILE, Deck
from spicegen.spice.locate import VARIABLE, environment, find_ngspice, has_osdi
from spicegen.spice.watch import Watch


def version() -> str:
    """The release of the executable."""
    return find_ngspice().version


def simulate(deck: Deck, folder: Path, watch: Watch) -> int:
    """Run the deck written in `folder`, leave the raw file and log there, return the exit code."""
    ngspice = find_ngspice()
    if deck.osdi and not has_osdi():
        raise MissingToolError(
            f"ngspice {ngspice.version} at {ngspice.path} was built without OSDI, so it cannot "
            f"load Verilog-A models. Set {VARIABLE} to one with OSDI (release 44 or later)."
        )
    # No -n: ngspice reads only the first .spiceinit it finds, and that is the deck's own.
    with (folder / LOG_FILE).open("wb") as log:
        process = subprocess.Popen(
            [ngspice.path, "-b", "-r", RAW_FILE, deck.main],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=subprocess.STDOUT,
            cwd=folder,
            env=environment(),
        )
        with watch.over(process, deck.timeout):
            return process.wait()
