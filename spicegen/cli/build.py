"""`spicegen build`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from spicegen.cli.options import circuit_options, output_options
from spicegen.cli.output import example, show

if TYPE_CHECKING:
    from spicegen.config import Config


@click.command("build", epilog=example("build --model msc --kernel ones5 --out my-circuit"))
@circuit_options
@output_options
def command(*, config: "Config", out: Path | None, force: bool, as_json: bool) -> None:
    """Write the netlists, test benches and schematics."""
    from spicegen.runs.build import build

    top = build(config, out=out, force=force)
    summary = [
        f"Wrote {top}, with lib/, bench/ and schematics/ beside it.",
        f"There, `ngspice -b {top.name}` prints the example and `ngspice {top.name}` plots it.",
    ]
    show({"out": str(top.parent), "netlist": str(top)}, summary, as_json=as_json)
