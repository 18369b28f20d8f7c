"""Dates name the times of a sketch and of a result, as they do those of an input."""

import datetime

import numpy as np
import pytest
from support import run_cli

import mpirdmd

DAYS = np.arange("2020-01-01", "2020-04-01", dtype="M8[D]")


def wave(days):
    return np.cos(np.linspace(0, 6, 20)[:, None] - 0.3 * np.asarray(days))


@pytest.fixture(scope="module")
def sketch():
    return mpirdmd.rqb(wave(np.arange(len(DAYS))), 2, times=DAYS)


@pytest.mark.parametrize(
    "february", [("2020-02", "2020-02"), (np.datetime64("2020-02-01"), datetime.date(2020, 2, 29))]
)
def test_every_analysis_of_a_sketch_takes_a_range_of_dates(sketch, february):
    for analyse in (sketch.dmd, sketch.pod, sketch.spod, sketch.windows):
        np.testing.assert_array_equal(analyse(time_range=february).times, np.arange(31, 60))


def test_a_result_is_reconstructed_at_dates(sketch):
    result = sketch.dmd()
    np.testing.assert_allclose(result.reconstruct("2021-01-01T12:00"), wave([366.5])[:, 0], atol=1e-9)
    np.testing.assert_allclose(result.reconstruct(DAYS[[3, 40]].astype("M8[ns]")), wave([3, 40]), atol=1e-9)
    with pytest.raises(mpirdmd.InputError, match="2020-02-30, which is no time"):
        result.reconstruct("2020-02-30")
    with pytest.raises(mpirdmd.InputError, match="no calendar"):
        mpirdmd.rdmd(wave(range(30)), 2).reconstruct("2020-02-01")


def test_the_commands_take_dates(sketch, tmp_path):
    sketch.save(tmp_path / "sketch.h5")
    run_cli("refit", "sketch.h5", "--time-range", "2020-03", "none", "-o", "march.h5", cwd=tmp_path)
    assert mpirdmd.load(tmp_path / "march.h5").times[0] == 60
    times = ["2020-01-02T06:00", "2020-04-01:2020-04-02T12:00:0.5", 100]
    run_cli("reconstruct", "march.h5", "--times", *times, "-o", "later.h5", cwd=tmp_path)
    np.testing.assert_array_equal(mpirdmd.open_snapshots(tmp_path / "later.h5").times, [1.25, 91, 91.5, 92, 92.5, 100])
