"""`python -m spicegen`."""

from spicegen.cli import main

main(prog_name="spicegen")
