import json
import os
import subprocess
import sys

import pytest
from simulators import fake_ngspice

from spicegen.spice.locate import find_ngspice, has_osdi, install_command


def doctor(*arguments, **environment):
    command = [sys.executable, "-m", "spicegen", "doctor", *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_a_healthy_machine():
    done = doctor("--json")
    record = json.loads(done.stdout)
    checks = record["checks"]
    assert (done.returncode, done.stderr, record["ok"]) == (0, "", True)
    assert checks["ngspice"]["detail"] == f"{find_ngspice().version} at {find_ngspice().path}"
    assert checks["simulation"]["ok"] and checks["library"]["ok"]
    assert checks["osdi"]["ok"] == has_osdi()
    assert {"python", "spicegen", "cores", "pyspice", "dask", "openvaf", "vacask"} < checks.keys()


def test_a_missing_library_is_only_a_remark():
    done = doctor(NGSPICE_LIBRARY_PATH="/no/libngspice.so")
    assert done.returncode == 0 and install_command(library=True) in done.stdout


def test_a_missing_ngspice_fails_with_the_remedy():
    done = doctor(SPICEGEN_NGSPICE="/no/ngspice")
    assert done.returncode == 1 and "ngspice    FAILED" in done.stdout
    assert install_command() in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("exit 0", "wrote no data"),
        ('[ "$1" = -b ] && sed s/3k/1k/ deck.cir > b.cir && "$REAL" -b -r "$3" b.cir', "gave 1 V"),
    ],
)
def test_an_ngspice_that_answers_but_cannot_solve_fails(script, message, tmp_path):
    done = doctor("--json", SPICEGEN_NGSPICE=fake_ngspice(tmp_path, script))
    assert (done.returncode, json.loads(done.stdout)["ok"]) == (1, False)
    assert message in done.stderr
