"""Finding the cause of a failure in what ngspice printed."""

import re

from spicegen.errors import ConvergenceError, SimulationError

_NO_SOLUTION = re.compile(
    r"timestep too small|iteration limit reached|no convergence|matrix is singular"
    r"|singular matrix|dc solution failed|transient op failed",
    re.IGNORECASE,
)
_ERROR = re.compile(
    r"\berror\b|^fatal|^doanalyses:|^netlist line no|no such command|simulation\(s\) aborted",
    re.IGNORECASE,
)
# A function's argument may leave its range in one iteration of a run that ends well.
_PASSING = re.compile(r"out of range for|^warning", re.IGNORECASE)
# Titles, and the table of node voltages, quote names that may hold any word.
_ECHO = re.compile(r"(circuit|title|note):|\S+ -?[\d.]+(e[-+]\d+)?$", re.IGNORECASE)
# A file source that lacks its file, and a saved parameter that no device has, both read as zeros.
_ZEROS = re.compile(r"cannot open file.*|unrecognized variable.*")
_LONGEST = 300


def silent_fault(log: str, *, settled: bool) -> SimulationError | None:
    """What spoils a run whose exit code and data look good; `settled` for .dc and .op."""
    if found := _ZEROS.search(log):
        return SimulationError(f"ngspice failed: {found[0].strip()[:_LONGEST]}")
    # As a last resort ngspice runs a short transient and passes its end off as the DC solution.
    if settled and "Transient op started" in log:
        return _no_solution("every DC method failed at some point", _lines(log))
    return None


def reports_failure(log: str) -> bool:
    """Whether the output of one command holds an error, rather than notes and warnings."""
    return any(_ERROR.search(line) and not _PASSING.search(line) for line in _lines(log))


def diagnose(log: str, symptom: str) -> SimulationError:
    """The error for a failed run: ngspice's own line where it printed one, or else `symptom`."""
    if fault := silent_fault(log, settled=False):
        return fault
    lines = _lines(log)
    # Warnings also come before a recovery, so alone they prove nothing.
    verdicts = [x for x in lines if _NO_SOLUTION.search(x) and "warning" not in x.lower()]
    if verdicts:
        return _no_solution(verdicts[-1].rstrip(" -."), lines)
    for index, line in enumerate(lines):
        if _ERROR.search(line):
            # "Error on line 3 or its substitute:" is followed by the line and the reason.
            quote = [line]
            if line.endswith(":"):
                quote += [x for x in lines[index + 1 : index + 3] if not x.endswith(":")]
            return SimulationError(f"ngspice failed: {' '.join(q[:_LONGEST] for q in quote)}")
    return SimulationError(symptom)


def _no_solution(verdict: str, lines: list[str]) -> ConvergenceError:
    hint = re.search(r"singular matrix: check node.*|\S+ out of range for \w+", "\n".join(lines))
    cause = f"{verdict} ({hint[0]})" if hint else verdict
    return ConvergenceError(f"ngspice found no solution: {cause[:_LONGEST]}")


def _lines(log: str) -> list[str]:
    lines = (" ".join(line.split()) for line in log.splitlines())
    return [line for line in lines if line and not _ECHO.match(line)]
