import numpy as np
import pytest
from support import ROOT, distance, run_python

import mpirdmd


@pytest.mark.slow
def test_it_finds_the_schemes_amplification_factors_across_a_restart(tmp_path):
    for steps in (405, 595):
        done = run_python(ROOT / "docs/examples/advection.py", tmp_path, steps, ranks=3)
        assert done.returncode == 0, done.stderr
    h, (a, b) = 2 * np.pi / 64, np.array([[1, 0], [2, 1], [1, 5]]).T
    rates = 0.02 * (2 * np.cos(a * h) + 2 * np.cos(b * h) - 4) / h**2 - 1j * (np.sin(a * h) + 0.5 * np.sin(b * h)) / h
    factors, result = (1 + 0.005 * rates) ** 10, mpirdmd.load(tmp_path / "modes.h5")
    assert distance(result.eigs, np.r_[factors, factors.conj()]) < 1e-9
    np.testing.assert_allclose(result.times, 0.05 * np.arange(100))
