import numpy as np
import pytest
import threadpoolctl
from support import run_python, waves

import mpirdmd


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"svd_rank": 0}, "whole number.*share.*'auto', 'cv'"),
        ({"svd_rank": 1.5}, "svd_rank"),
        ({"svd_rank": True}, "svd_rank"),
        ({"dt": 0}, "positive"),
        ({"dt": np.nan}, "positive"),
        ({"oversampling": -1}, "oversampling"),
        ({"power_iters": 1.5}, "power_iters"),
        ({"blocks": 0}, "blocks"),
        ({"combine": "ring"}, "'gather', 'allgather', 'tree'"),
        ({"test_matrix": "sparse"}, "'gaussian', 'srht', 'countsketch'"),
        ({"memory": "lots"}, "2GB"),
        ({"memory": "10kB"}, "needs .*B of memory"),
        ({"device": "tpu"}, "'auto', 'cpu', 'gpu'"),
        ({"weights": np.ones(7)}, "200 rows"),
        ({"weights": -np.ones(200)}, "not negative"),
        ({"weights": "volume"}, "open_snapshots"),
        ({"delays": 60}, "Lower it"),
        ({"times": np.zeros(61)}, "increasing"),
        ({"comm": "world"}, "communicator"),
        ({"sketch": "uniform"}, "no setting sketch"),
        ({"over_sampling": 3}, "oversampling"),
    ],
)
def test_senseless_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message) as caught:
        mpirdmd.rdmd(waves(), **{"svd_rank": 4, **settings})
    assert isinstance(caught.value, mpirdmd.Error)


@pytest.mark.parametrize("data", [np.ones(9), np.ones((3, 4, 5)), np.ones((0, 9)), [["a", "b"]], [[1], [1, 2]], None])
def test_data_that_are_no_matrix_of_numbers(data):
    with pytest.raises(mpirdmd.InputError):
        mpirdmd.rdmd(data, 1)


@pytest.mark.parametrize("size", [3, 201])
def test_an_impossible_sketch_size(size):
    with pytest.raises(mpirdmd.InputError, match=r"from 4 .* to 200"):
        mpirdmd.cdmd(waves(), 4, sketch_size=size)


def test_blas_threads_are_held_to_the_cores_and_restored(monkeypatch):
    from mpirdmd.runtime import resources

    monkeypatch.setattr(resources, "place", lambda communicator: resources.Place(0, 1, 1))
    with threadpoolctl.threadpool_limits(2):
        assert mpirdmd.rdmd(waves(), 4).metadata["run"]["threads"] == 1
        with pytest.raises(mpirdmd.InputError):
            mpirdmd.rdmd(np.zeros((9, 9)), 4)
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"} == {2}


def test_importing_and_help_load_nothing_heavy():
    script = """
import sys, contextlib, mpirdmd.cli.main
with contextlib.suppress(SystemExit):
    mpirdmd.cli.main.main(["run", "--help"])
print(sorted({"numpy", "scipy", "h5py", "mpi4py", "matplotlib"} & set(sys.modules)))
"""
    assert run_python("-c", script).stdout.endswith("[]\n")


def test_it_works_with_no_mpi_library():
    script = "import mpirdmd; print(mpirdmd.rdmd([[1, 0.5, 0.25]], 1).eigs.real.round(9))"
    done = run_python("-c", script, env={"MPI4PY_LIBMPI": "/nowhere/libmpi.so"})
    assert done.stdout == "[0.5]\n", done.stderr
