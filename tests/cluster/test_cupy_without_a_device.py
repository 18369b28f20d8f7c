"""The real CuPy wheel on a machine with no GPU; `make test-cluster` installs it."""

import cupy  # noqa: F401
import pytest
from support import run_cli

from mpirdmd.runtime.device_choice import count_gpus

pytestmark = pytest.mark.skipif(count_gpus()[0] > 0, reason="this machine has a GPU")


def test_auto_takes_the_cpu_and_says_so():
    done = run_cli("demo", ranks=2)
    assert "Device: cpu (CuPy finds no usable device" in done.stdout
    assert "0.16332" in done.stdout
