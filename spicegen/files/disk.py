"""The steps of safe writing: locking a folder, staging a file, tidying up."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from spicegen.errors import InputError
from spicegen.files.manifest import PRIVATE

_PARTIAL = f"{PRIVATE}partial-"


def prune(path: Path, root: Path) -> None:
    """Remove `path` and the folders above it, short of `root`, as long as they are empty."""
    with suppress(OSError):
        while path != root:
            path.rmdir()
            path = path.parent


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the operating system's refusal to write into an error for the user."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Fix that or choose another --out."
        ) from None


@contextmanager
def staged(folder: Path, content: bytes) -> Iterator[Path]:
    """Hold the content in a hidden file, for the block to rename into place."""
    partial = folder / f"{_PARTIAL}{secrets.token_hex(8)}"
    try:
        partial.write_bytes(content)
        yield partial
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the operating system's lock on a folder, which ends with the process at the latest."""
    path = folder / f"{PRIVATE}lock"
    lock = FileLock(path, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another spicegen. Wait for it, or choose another --out."
        ) from None
    try:
        for partial in folder.glob(f"{_PARTIAL}*"):
            partial.unlink()
        yield
    finally:
        # Removed while still held, so that it is never a later holder's file that goes.
        with suppress(OSError):
            path.unlink()
        lock.release()
