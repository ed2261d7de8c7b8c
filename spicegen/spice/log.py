"""Finding the cause of a failure in what ngspice printed."""

import re

from spicegen.errors import ConvergenceError, SimulationError

_NO_SOLUTION = re.compile(
    r"timestep too small|iteration limit reached|no convergence|matrix is singular"
    r"|singular matrix|dc solution failed|stepping failed|transient op failed",
    re.IGNORECASE,
)
_ERROR = re.compile(r"\berror\b|\bfatal\b|^doanalyses:|no simulations run", re.IGNORECASE)
# A file source that lacks its file gives zeros, and ngspice exits with 0.
_NO_FILE = re.compile(r"cannot open file.*", re.IGNORECASE)
_ECHO = re.compile(r"(circuit|title|note):", re.IGNORECASE)
_LONGEST = 300


def silent_fault(log: str) -> str | None:
    """The line, if any, that spoils a run whose exit code and data look good."""
    found = _NO_FILE.search(log)
    return found[0].strip() if found else None


def diagnose(log: str, symptom: str) -> SimulationError:
    """The error for a failed run: ngspice's own line where it printed one, or else `symptom`."""
    lines = [" ".join(line.split()) for line in log.splitlines()]
    lines = [line for line in lines if line and not _ECHO.match(line)]
    troubles = [line for line in lines if _NO_SOLUTION.search(line)]
    # Warnings also come before a recovery, so alone they prove nothing.
    verdicts = [line for line in troubles if not line.lower().startswith("warning")]
    if verdicts:
        hints = [line for line in troubles if "check node" in line]
        quoted = dict.fromkeys([verdicts[-1], *hints[:1]])
        return ConvergenceError(f"ngspice found no solution: {'; '.join(quoted)[:_LONGEST]}")
    for index, line in enumerate(lines):
        if _ERROR.search(line):
            # "Error on line 3 or its substitute:" is followed by the line and the reason.
            quote = lines[index : index + (3 if line.endswith(":") else 1)]
            return SimulationError(f"ngspice failed: {' '.join(q[:_LONGEST] for q in quote)}")
    return SimulationError(symptom)
