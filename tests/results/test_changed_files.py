"""Results that change on disk after they were loaded, and outputs that can be seen to fail before the work."""

import os
import shutil

import h5py
import numpy as np
import pytest
from support import CountedArray, waves

import mpirdmd


@pytest.fixture
def two_results(tmp_path):
    paths = tmp_path / "first.h5", tmp_path / "second.h5"
    for path, X in zip(paths, (waves(), waves()[::-1]), strict=True):
        mpirdmd.rdmd(X, 4).save(path)
    os.utime(paths[0], (0, 0))  # some file systems have coarse dates
    return paths


def test_a_result_that_is_copied_over_is_not_mixed_with_the_one_that_was_loaded(two_results):
    result = mpirdmd.load(two_results[0])
    shutil.copyfile(two_results[1], two_results[0])
    with pytest.raises(mpirdmd.FileError, match="changed after it had been loaded"):
        result.reconstruct()


def test_a_result_that_is_renamed_over_stays_readable(two_results):
    result = mpirdmd.load(two_results[0])
    os.replace(two_results[1], two_results[0])
    np.testing.assert_allclose(result.reconstruct(), waves(), atol=1e-9)


def test_no_output_replaces_the_file_of_control_inputs(tmp_path):
    jets, inputs = tmp_path / "jets.h5", np.random.default_rng(0).standard_normal(61)
    with h5py.File(jets, "w") as file:
        file["u"] = inputs
    with pytest.raises(mpirdmd.InputError, match="one of the inputs"):
        mpirdmd.rdmd(waves(), 4, control=f"{jets}:u").save(jets)
    with pytest.raises(mpirdmd.InputError, match="one of the inputs"):
        mpirdmd.rdmd(waves(), 4, control=f"{jets}:u", save_sketch=jets)
    with h5py.File(jets) as file:
        np.testing.assert_array_equal(file["u"], inputs)


def test_a_name_that_is_too_long_is_refused_before_the_reading(tmp_path):
    X = CountedArray(waves())
    with pytest.raises(mpirdmd.FileError, match="too long"):
        mpirdmd.rdmd(X, 4, save_sketch=tmp_path / ("x" * 300))
    assert not X.values_read
