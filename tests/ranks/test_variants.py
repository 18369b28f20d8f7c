"""Bagging, sparsity, control, forecasts and windows give one answer on any number of ranks."""

import numpy as np
import pytest
from mpi4py import MPI
from support import waves

import mpirdmd

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
OWN = slice(200 * WORLD.rank**2 // WORLD.size**2, 200 * (WORLD.rank + 1) ** 2 // WORLD.size**2)
DATA, WEIGHTS = waves(noise=0.05), np.linspace(0.1, 3, 200)
INPUTS = np.random.default_rng(0).standard_normal((2, 61))
pytestmark = pytest.mark.mpi


def both(method, data=DATA, **settings):
    settings = {"dt": 0.05, "blocks": 2, **settings}
    return method(data[OWN], weights=WEIGHTS[OWN], **settings), method(data, weights=WEIGHTS, comm=SELF, **settings)


@pytest.mark.parametrize("method", [mpirdmd.rdmd, mpirdmd.dmd])
@pytest.mark.parametrize("settings", [{"sparse_modes": 2}, {"fit": "optimized", "eig_constraints": "stable"}], ids=str)
def test_error_bars_and_forecasts(method, settings):
    shared, alone = both(method, svd_rank=4, num_trials=7, **settings)
    np.testing.assert_allclose(shared.frequency_error, alone.frequency_error, rtol=1e-4)
    np.testing.assert_allclose(
        shared.forecast(DATA[OWN, 9], [0, 2]), alone.forecast(DATA[:, 9], [0, 2])[OWN], atol=1e-6
    )


def test_control():
    data = DATA + np.outer(np.cos(np.arange(200)), np.roll(INPUTS[0], 1))
    shared, alone = both(mpirdmd.rdmd, data, svd_rank=5, control=INPUTS)
    np.testing.assert_allclose(shared.control_modes, alone.control_modes[OWN], atol=1e-8)
    if WORLD.size > 1:
        with pytest.raises(mpirdmd.InputError, match="disagree on control"):
            mpirdmd.rdmd(data[OWN], 5, control=INPUTS + WORLD.rank)


def test_a_bad_state_on_one_rank_stops_all():
    result = mpirdmd.rdmd(DATA[OWN], 4)
    with pytest.raises(mpirdmd.InputError, match="state has the shape"):
        result.forecast(DATA[OWN, 0][int(WORLD.rank == WORLD.size - 1) :], 1)


def test_windows():
    shared, alone = (qb.windows(length=20, step=9, num_trials=3) for qb in both(mpirdmd.rqb, svd_rank=4))
    assert len(shared) == len(alone) == 5
    for one, other in zip(shared, alone, strict=True):
        np.testing.assert_allclose(one.modes, other.modes[OWN], atol=1e-8)
        np.testing.assert_allclose(one.growth_rate_error, other.growth_rate_error, rtol=1e-5)
