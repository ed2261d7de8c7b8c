"""The set-up scripts, in a copy, with a PATH that holds only stand-ins for system tools."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in ("cat", "cksum", "dirname", "env"):
        (tools / name).symlink_to(shutil.which(name))

    def run(*arguments, fakes):
        for name, body in fakes.items():
            (tools / name).write_text(f"#!/bin/sh\n{body}\n")
            (tools / name).chmod(0o755)
        return subprocess.run(
            ["/bin/sh", *arguments],
            cwd=tmp_path,
            env={"PATH": str(tools)},
            capture_output=True,
            text=True,
        )

    return run


@pytest.mark.parametrize(
    ("manager", "uid", "library", "with_sudo"),
    [
        ("apt-get", 0, "libngspice0", False),
        ("apt-get", 1000, "libngspice0", True),
        ("dnf", 1000, "libngspice", True),
        ("brew", 501, "libngspice", False),
    ],
)
def test_ngspice_is_announced_then_installed(run, manager, uid, library, with_sudo):
    fakes = {manager: 'echo "ran $*"', "id": f"echo {uid}", "sudo": 'echo "as root"; "$@"'}
    done = run("scripts/install-system.sh", "ngspice", fakes=fakes)
    lines = done.stdout.splitlines()
    assert done.returncode == 0 and lines[0].startswith("ngspice is missing; installing")
    assert [x.split()[-1] for x in lines if x.startswith("ran install")] == ["ngspice", library]
    assert ("as root" in lines) == with_sudo


def test_what_is_present_is_left_alone(run):
    done = run("scripts/install-system.sh", "chromium", fakes={"chromium": "", "dnf": "echo ran"})
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.parametrize(
    ("fakes", "message"),
    [({}, "no apt, dnf or brew"), ({"dnf": "", "id": "echo 1000"}, "run: dnf install -y ngspice")],
)
def test_no_way_to_install_is_explained(run, fakes, message):
    done = run("scripts/install-system.sh", "ngspice", fakes=fakes)
    assert done.returncode == 1 and message in done.stderr


def test_an_old_python_is_refused(run, tmp_path):
    done = run("scripts/install-python.sh", fakes={"python3": "exit 1"})
    assert done.returncode == 1 and "Python 3.11 or later" in done.stderr
    assert not (tmp_path / ".venv").exists()
