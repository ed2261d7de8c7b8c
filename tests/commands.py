"""Running the command line inside a test."""

import json

from click.testing import CliRunner

from spicegen.cli import main


def spicegen(*words, code=0):
    """Run a command, require its exit code, and return the result."""
    result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def spicegen_json(*words):
    """Run a command with --json and return what it prints."""
    return json.loads(spicegen(*words, "--json").stdout)
