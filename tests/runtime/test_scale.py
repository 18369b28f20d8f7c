"""What the plan does as jobs grow, with scratch in memory and with ranks near the budget; and the progress."""

import re
import threading
from dataclasses import replace

import h5py
import numpy as np
import pytest
from support import CountedArray, assert_waves, dense_dmd, distance, slow, waves, write_time_first

import mpirdmd
from mpirdmd.model import progress as reports
from mpirdmd.model.fields import Field
from mpirdmd.reading import read_ahead
from mpirdmd.runtime import filesystems, progress
from mpirdmd.runtime.budget import InputSize, SketchRequest
from mpirdmd.runtime.plan import make_plan
from mpirdmd.sketch import compiled


def test_a_rank_reads_for_no_more_neighbours_as_the_job_grows():
    def plan(ranks):
        chunked = dict(time_first=True, grain_rows=10**6, grain_snapshots=1, grain_is_decoded=True)
        size = InputSize(10**6 * ranks, 10_000, 4, False, ranks, 10**6, **chunked)
        return make_plan(size, SketchRequest(30, 20, any_route=True), 2 * 10**9)

    few, many = plan(64), plan(8192)
    assert (few.time_order.groups, many.time_order.groups) == (8, 1024)
    assert replace(few.time_order, groups=0) == replace(many.time_order, groups=0)


def test_no_rank_gathers_the_factors_of_many_ranks_unasked():
    size = InputSize(16_000, 100, 8, False, 16, 1000)
    assert make_plan(size, SketchRequest(14, blocks=16), 10**9).combine == "tree"
    assert make_plan(size, SketchRequest(14, blocks=16, combine="gather"), 10**9).combine == "gather"


@pytest.mark.slow
def test_scratch_in_memory_counts_against_the_budget(tmp_path, monkeypatch):
    X = waves(points=20_000)
    snapshots = mpirdmd.open_snapshots(*write_time_first(tmp_path, X, "a chunk a snapshot"))
    monkeypatch.setattr(filesystems, "is_memory", lambda folder: True)
    with pytest.raises(mpirdmd.InputError, match=f"a folder on a disk.*{tmp_path} lies in memory") as refusal:
        mpirdmd.dmd(snapshots, 4, memory="8MB", scratch=tmp_path)
    needed = re.search(r"needs (\S+)MB", str(refusal.value))[1]
    assert float(needed) * 1e6 > X.nbytes
    assert_waves(mpirdmd.dmd(snapshots, 4, memory=needed + "MB", scratch=tmp_path))
    monkeypatch.setattr(filesystems, "is_memory", lambda folder: False)
    assert_waves(mpirdmd.dmd(snapshots, 4, memory="8MB", scratch=tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("method", [slow(mpirdmd.rdmd), mpirdmd.dmd, slow(mpirdmd.cdmd)])
def test_a_high_rank_in_a_small_budget_is_not_refused_after_the_reading(method):
    angles = np.outer(np.linspace(0.1, 3, 40), np.arange(200))
    X = np.random.default_rng(0).standard_normal((30_000, 80)) @ np.vstack([np.cos(angles), np.sin(angles)])
    result = method(CountedArray(X), memory="30MB")
    assert distance(result.eigs, dense_dmd(X[:500], 80)[0]) < 1e-8


def test_writing_a_loaded_result_looks_at_each_field_a_fixed_number_of_times(tmp_path, monkeypatch):
    names, looks = [f"u{number}" for number in range(100)], []
    X = waves(points=3 * len(names))
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.update({name: X[3 * number :][:3].T for number, name in enumerate(names)}, time=np.arange(61.0))
    mpirdmd.rdmd(tmp_path / "in.h5", 4, fields=names).save(tmp_path / "modes.h5")
    monkeypatch.setattr(Field, "size", property(lambda field: looks.append(1) or 3))
    mpirdmd.load(tmp_path / "modes.h5").save_reconstruction(tmp_path / "flow.h5")
    assert len(looks) < 40 * len(names)
    with h5py.File(tmp_path / "flow.h5") as file:
        np.testing.assert_allclose(np.hstack([file["snapshots"][name] for name in names]).T, X, atol=1e-9)


@pytest.mark.slow
def test_a_rank_that_outgrows_a_pass_in_time_order_gets_row_blocks(tmp_path):
    angles = np.outer(np.linspace(0.2, 2.9, 30), np.arange(150))
    X = np.random.default_rng(1).standard_normal((24_000, 60)) @ np.vstack([np.cos(angles), np.sin(angles)])
    snapshots = mpirdmd.open_snapshots(*write_time_first(tmp_path, X, "a chunk a snapshot"))
    assert distance(mpirdmd.rdmd(snapshots, memory="24MB").eigs, dense_dmd(X[:500], 60)[0]) < 1e-8
    np.testing.assert_allclose(mpirdmd.pod(snapshots, memory="24MB").mean, X.mean(axis=1), atol=1e-9)
    with pytest.warns(mpirdmd.Notice, match="The memory holds about"):  # without scratch, the first pass stands
        assert len(mpirdmd.rqb(snapshots, memory="24MB", scratch=tmp_path / "absent").B) < 60


@pytest.mark.parametrize("method", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
def test_one_block_shows_its_progress_with_an_estimate(monkeypatch, capsys, method):
    for module, name, value in [
        (progress, "QUIET_SECONDS", 0),
        (progress, "_LOG_SECONDS", 0),
        (reports, "_LEAST_METERED_VALUES", 0),
        (compiled, "_VALUES_PER_STEP", 30_000),
        (read_ahead, "_LEAST_PLAIN_PIECE", 100_000),
    ]:
        monkeypatch.setattr(module, name, value)
    result = method(CountedArray(waves(points=4000)), 4, dt=0.05, blocks=1)
    assert_waves(result)
    lines = capsys.readouterr().err
    for phase in result.metadata["run"]["seconds"].keys() - {"combine", "fit"}:
        shares = re.findall(rf"mpirdmd: {phase} +(\d+)%, \d+ s so far, about \d+ s left", lines)
        assert len(set(shares)) >= 3, (phase, lines)


def test_the_estimate_follows_the_pace_and_leaves_out_an_inner_phase(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "perf_counter", lambda: now[0])
    shown = progress.Progress(True)
    with shown.phase("sketch"):
        with shown.phase("read"):
            now[0] = 1000
        with reports.part(0, 2):
            now[0] = 1100
            reports.report(1, 2)
    assert capsys.readouterr().err == "mpirdmd: sketch  25%, 100 s so far, about 5 min left\n"
    assert shown.seconds == {"read": 1000, "sketch": 100}


def test_work_that_reports_nothing_is_shown_to_go_on(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.01)
    shown, lines, printed = progress.Progress(True), [], threading.Event()
    monkeypatch.setattr(shown, "_print", lambda text: (lines.append(text), printed.set()))
    with shown.phase("fit"):
        printed.wait(60)
    assert re.fullmatch(r"mpirdmd: fit \d+ s so far\n", lines[0])
