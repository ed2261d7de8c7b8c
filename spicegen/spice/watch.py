"""Keeping hold of every live simulator, to time it out or to stop it."""

import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from spicegen.errors import SpicegenError

_lock = threading.Lock()
_live: set[subprocess.Popen[bytes]] = set()
_stops = 0


class StoppedError(SpicegenError):
    """`stop_all` ended this simulation. It is no SimulationError, as the deck is not at fault."""


def stop_all() -> None:
    """Kill every simulator of this process. The runs under way fail; later ones work."""
    global _stops
    with _lock:
        _stops += 1
        for process in _live:
            process.kill()


class Watch:
    """Looks after the attempts at one deck, from its creation until the next `stop_all`."""

    def __init__(self, timeout: float) -> None:
        self.timed_out = False
        self._timeout = timeout
        self._stops = _stops

    @contextmanager
    def over(self, process: subprocess.Popen[bytes]) -> Iterator[None]:
        """Kill `process` if the block outlasts the time limit, raises, or is stopped."""

        def expire() -> None:
            self.timed_out = True
            process.kill()

        # Popen.wait(timeout) polls, and would oversleep a short deck by up to 50 ms.
        timer = threading.Timer(min(self._timeout, threading.TIMEOUT_MAX), expire)
        timer.daemon = True
        self.timed_out = False
        try:
            with _lock:
                self._check()
                _live.add(process)
            timer.start()
            yield
            self._check()
        except BaseException:
            process.kill()
            process.wait()
            raise
        finally:
            timer.cancel()
            with _lock:
                _live.discard(process)

    def _check(self) -> None:
        if self._stops != _stops:
            raise StoppedError("The simulation was stopped.")
