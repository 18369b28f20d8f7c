"""The small side of a job keeps to the memory budget too, as the allocations that Python traces show."""

import re
import tracemalloc

import h5py
import numpy as np
import pytest
from support import waves

import mpirdmd


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_reconstruction_at_very_many_times(tmp_path):
    result, times = mpirdmd.rdmd(waves(points=30, noise=0.01), 20, dt=0.05), np.linspace(0, 3, 20_000)
    assert peak_of(lambda: result.save_reconstruction(tmp_path / "long.h5", times, memory="4MB")) < 4e6
    with h5py.File(tmp_path / "long.h5") as file:
        np.testing.assert_allclose(file["snapshots/data"][::999].T, result.reconstruct(times[::999]), atol=1e-12)


def test_the_spectral_pod_of_a_sketch_whose_segments_nearly_coincide():
    qb = mpirdmd.rqb(waves(0.05 * np.arange(2000), points=4, noise=0.1), 2)
    qb.spod(64)  # its imports are not counted
    assert peak_of(lambda: qb.spod(256, overlap=0.997)) < 5e6  # all frequencies' combinations of segments take 11 MB


INPUTS = np.random.default_rng(0).standard_normal(20_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{}, {"fit": "optimized"}, {"num_trials": 2}, {"control": INPUTS}], ids=lambda given: "".join(given)
)
def test_the_fit_of_a_long_record_is_refused_first_or_keeps_to_what_it_asked_for(settings):
    x, steps = np.arange(8)[:, None], np.arange(20_000)
    data = sum(np.cos(j * 0.7 * x - 0.3 * j * steps) for j in range(1, 5)) + 0.01 * waves(steps, 8, noise=1)
    with pytest.raises(mpirdmd.InputError, match="This job needs") as refusal:
        mpirdmd.rdmd(data, 8, memory="10MB", **settings)
    needed = 1.01e6 * float(re.search(r"needs ([\d.]+) ?MB", str(refusal.value))[1])
    assert peak_of(lambda: mpirdmd.rdmd(data, 8, memory=needed, **settings)) < needed
