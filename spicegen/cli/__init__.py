"""The command line. It parses, calls the library and prints; heavy imports wait for a command."""

from spicegen.cli.group import main

__all__ = ["main"]
