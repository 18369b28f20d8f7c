import numpy as np
import pytest
from support import slow, waves, with_spectrum

import mpirdmd


def tones(rank, noise=0.3, rows=3000, snapshots=400):
    rng = np.random.default_rng(rank)
    phases = np.outer(np.linspace(0.1, 3, rank // 2), np.arange(snapshots))
    signal = (
        rng.standard_normal((rows, rank)) * np.geomspace(1, 0.2, rank) @ np.vstack([np.cos(phases), np.sin(phases)])
    )
    return signal + noise * rng.standard_normal(signal.shape)


@pytest.mark.parametrize("rank", [6, slow(20), slow(64)])
@pytest.mark.parametrize("svd_rank", ["auto", "cv"])
@pytest.mark.parametrize(
    "method", [mpirdmd.rdmd, lambda X, k: mpirdmd.rdmd(X, k, blocks=4), mpirdmd.dmd, mpirdmd.cdmd], ids=list("rbdc")
)
def test_the_true_rank_under_noise_is_found(rank, svd_rank, method):
    assert len(method(tones(rank), svd_rank).eigs) == rank


@pytest.mark.parametrize("svd_rank", ["auto", "cv"])
@pytest.mark.parametrize("rank", [4, 64])
def test_the_true_rank_without_noise_is_found(svd_rank, rank):
    assert len(mpirdmd.rdmd(tones(rank, noise=0), svd_rank).eigs) == rank


@pytest.mark.parametrize("share", [0.5, 0.9, 0.999])
def test_a_share_is_of_the_whole_datas_energy(share):
    values = 0.95 ** np.arange(200)
    expected = np.searchsorted(np.cumsum(values**2) / np.sum(values**2), share) + 1
    assert len(mpirdmd.rdmd(with_spectrum(values, 1000, 200), share).eigs) == expected


def test_a_refit_beyond_the_sketch_is_warned_of_or_refused():
    qb = mpirdmd.rqb(waves(noise=0.1), 4)
    with pytest.warns(mpirdmd.Notice, match="made for 4"):
        qb.dmd(8)
    with pytest.raises(mpirdmd.InputError, match="only 14 columns"):
        qb.dmd(15)


@pytest.mark.parametrize("pairs", [1, 3, 10])
def test_a_signal_that_fills_a_few_points_is_no_noise(pairs):
    phases = np.outer(np.linspace(0.1, 1, pairs), np.arange(61))
    assert len(mpirdmd.rdmd(np.vstack([np.cos(phases), np.sin(phases)])).eigs) == 2 * pairs


def test_repeated_and_constant_points_do_not_hide_the_noise():
    X = waves(points=20, noise=0.05)
    assert len(mpirdmd.rdmd(np.repeat(X, 2, axis=0)).eigs) == 4
    assert len(mpirdmd.rdmd(np.vstack([X, np.ones((5, 61))]), remove_mean=True).eigs) == 4
