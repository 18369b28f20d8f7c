import numpy as np
import pytest
from support import waves

import mpirdmd
from benchmarks.misleading import CASES, rank_k_error
from mpirdmd.sketch import adaptive


def error_ratio(X, seed, blocks):
    auto, fixed = (mpirdmd.rqb(X, 14, seed=seed, blocks=blocks, power_iters=q) for q in ("auto", 2))
    return rank_k_error(X, auto, 14) / (rank_k_error(X, fixed, 14) + 10 * np.finfo(X.dtype).eps)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("seed", "dtype", "blocks"), [(0, np.float64, 1), (1, np.float32, 1), (2, np.float64, 3)])
def test_auto_is_as_accurate_as_two_power_iterations(case, seed, dtype, blocks):
    X = CASES[case](np.random.default_rng(seed), 6000, 80).astype(dtype)
    assert error_ratio(X, seed, blocks) < 1.01


def test_the_cases_do_mislead_an_unchecked_sample(monkeypatch):
    monkeypatch.setattr(adaptive, "_MOST_SWEEPS", 1)
    assert error_ratio(CASES["weak in three rows"](np.random.default_rng(0), 6000, 80), 0, 1) > 1.02


def test_ordinary_data_take_one_sweep():
    assert mpirdmd.rqb(waves(points=20_000, noise=0.1), 4).metadata["run"]["sweeps"] == 1
