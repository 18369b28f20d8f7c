import re
from collections import Counter

import h5py
import pytest
from support import TIMES, CountedArray, assert_waves, waves

import mpirdmd
from mpirdmd.formats.hdf5.store import Hdf5Store
from mpirdmd.runtime.budget import InputSize, SketchRequest
from mpirdmd.runtime.plan import make_plan


def test_a_ranks_memory_does_not_grow_with_the_ranks():
    plans = [
        make_plan(InputSize(10**6 * n, 13_149, 4, False, n, 10**6), SketchRequest(50), 2 * 10**9) for n in (64, 10_000)
    ]
    assert [plan.combine for plan in plans] == ["tree", "tree"]
    assert plans[0].peak_bytes == plans[1].peak_bytes <= 2e9
    assert make_plan(InputSize(10**6, 151, 4, False, 4, 250_000), SketchRequest(25), 2 * 10**9).combine == "gather"


@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
def test_a_refusal_comes_before_any_read_and_its_figure_is_enough(function):
    X = waves(points=5000)
    counted = CountedArray(X)
    with pytest.raises(mpirdmd.InputError, match="needs") as refusal:
        function(counted, 4, memory="20kB")
    assert not counted.values_read
    assert_waves(function(counted, 4, dt=0.05, memory=re.search(r"needs (\S+)", str(refusal.value))[1]))
    assert function is not mpirdmd.rdmd or counted.values_read == X.size


@pytest.mark.parametrize("memory", ["4MB", "1GB"])
def test_a_compressed_snapshot_is_decoded_once(tmp_path, monkeypatch, memory):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.create_dataset("u", data=waves(points=10_000).T, chunks=(1, 10_000), compression=1)
        file["time"] = TIMES
    snapshots, decoded, read = mpirdmd.open_snapshots(tmp_path / "in.h5"), Counter(), Hdf5Store.read
    monkeypatch.setattr(Hdf5Store, "read", lambda self, box, *rest: (decoded.update(box[0]), read(self, box, *rest)))
    assert_waves(mpirdmd.dmd(snapshots, 4, blocks=20, memory=memory, scratch=tmp_path))
    assert decoded == Counter(range(61))
    assert [path.name for path in tmp_path.iterdir()] == ["in.h5"]
