"""The C kernels, on every instruction set that runs here, and their NumPy twin, against dense products."""

import os
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_waves, waves

import mpirdmd
from mpirdmd.runtime.device import Device
from mpirdmd.sketch import compiled, kernels
from mpirdmd.sketch.row_block import RowBlock

KERNELS = [*compiled.instruction_sets(), "NumPy"]
needs_c = pytest.mark.skipif(not compiled.instruction_sets(), reason="the C kernels were not built")
LAYOUTS = {
    "by rows": np.ascontiguousarray,
    "by columns": np.asfortranarray,
    "part of wider rows": lambda X: np.pad(X, ((0, 0), (3, 2)), constant_values=np.nan)[:, 3:-2],
    "part of taller columns": lambda X: np.asfortranarray(np.pad(X, ((1, 4), (0, 0)), constant_values=np.nan))[1:-4],
    "strided and reversed": lambda X: np.repeat(np.repeat(X[::-1, ::-1], 2, 0), 3, 1)[::-2, ::-3],
    "byte order spelt out": lambda X: X.view(X.dtype.newbyteorder().newbyteorder()),
    "rows reversed": lambda X: np.ascontiguousarray(X[::-1])[::-1],
    "columns reversed": lambda X: np.asfortranarray(X[:, ::-1])[:, ::-1],
}
PRECISIONS = [("f4", "f4"), ("f4", "f8"), ("f8", "f8")]  # as stored, and as multiplied


@pytest.fixture(params=KERNELS, scope="module")
def chosen(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(compiled.CHOICE_VARIABLE, request.param)
        yield request.param


def near_a_boundary(most):
    edges = [size for size in (1, 4, 8, 16, 24, 48, 96, 128, 192, 384, 4096) if size < most]
    return st.builds(lambda edge, off: max(1, edge + off), st.sampled_from(edges), st.integers(-2, 2)) | st.integers(
        1, most
    )


def check_products(rows, columns, width, layout, thin_layout, precision, weighted, threads=1):
    stored, working = map(np.dtype, precision)
    rng = np.random.default_rng([rows, columns, width])
    values, Z = rng.standard_normal((rows, columns)).astype(stored), rng.standard_normal((columns, width))
    factor = rng.random(rows) * (rng.random(rows) < 0.7) if weighted else None
    X = values.astype(float) if factor is None else values * factor[:, None]
    if weighted:
        values[factor == 0] = np.nan
    block = replace(RowBlock.of(LAYOUTS[layout](values), working, Device(threads), 1 << 16), factor=factor)

    def assert_close(found, expected, dtype=working):
        np.testing.assert_allclose(found, expected, rtol=0, atol=30 * np.finfo(dtype).eps * np.abs(expected).max())

    Y, energies = LAYOUTS[thin_layout](np.zeros((rows, width), stored)), np.empty(rows)
    assert_close(kernels.sweep(block, Z, Y, energies), (X @ Z).T @ X)
    assert_close(Y, X @ Z, stored)
    assert_close(energies, np.sum(X**2, axis=1))
    assert_close(kernels.sweep(block, Z), (X @ Z).T @ X)
    assert_close(kernels.project(block, Y), Y.T.astype(float) @ X)
    assert_close(kernels.gram(block), X.T @ X)
    np.testing.assert_array_equal(block.values, values)
    if width <= columns:
        kernels.multiply(block, Z, block.values[:, :width])
        assert_close(block.values[:, :width], X @ Z, stored)


@settings(max_examples=150)
@given(
    near_a_boundary(300),
    near_a_boundary(400),
    near_a_boundary(70),
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from(PRECISIONS),
    st.booleans(),
)
def test_awkward_sizes_and_strides(chosen, rows, columns, width, layout, thin_layout, precision, weighted):
    check_products(rows, columns, width, layout, thin_layout, precision, weighted)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(
    ("rows", "columns", "width", "layout", "threads"),
    [(9001, 37, 25, "by rows", 1), (131, 1153, 203, "by columns", 1), (33_333, 101, 9, "by columns", 3)],
)
def test_many_rows_wide_sketches_and_threads(chosen, rows, columns, width, layout, threads, precision):
    check_products(rows, columns, width, layout, layout, precision, True, threads)


def test_long_sums_keep_the_digits_of_single_precision(chosen):
    X = np.full((400_000, 3), 0.1, np.float32)
    block = RowBlock.of(X, X.dtype, Device(), 1 << 24)
    np.testing.assert_allclose(kernels.gram(block), len(X) * float(X[0, 0]) ** 2, rtol=3e-5)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_chosen_rows(chosen, layout, dtype):
    X = np.random.default_rng(0).standard_normal((300, 21)).astype(dtype)
    rows = np.flatnonzero(np.arange(300) % 7 < 3)
    block = RowBlock.of(LAYOUTS[layout](X), X.dtype, Device(), 1 << 16)
    np.testing.assert_array_equal(kernels.subset(block, rows).values, X[rows])


def test_a_whole_fit_and_its_summary(chosen):
    result = mpirdmd.rdmd(waves(points=3000), 4, dt=0.05)
    assert_waves(result)
    assert chosen in result.metadata["run"]["kernels"]
    assert mpirdmd.rdmd(waves() + 0j, 4).metadata["run"]["kernels"].startswith("NumPy")


def test_unknown_kernels_are_refused(monkeypatch):
    monkeypatch.setenv(compiled.CHOICE_VARIABLE, "AVX-9")
    with pytest.raises(mpirdmd.InputError, match=r"MPIRDMD_KERNELS is 'AVX-9'.*NumPy"):
        kernels.gram(RowBlock.of(np.ones((3, 3)), np.dtype(float), Device(), 1000))


@pytest.mark.skipif("MPIRDMD_STRICT_BUILD" not in os.environ, reason="the C kernels are optional")
def test_a_strict_build_has_the_c_kernels():
    assert compiled.instruction_sets()[-1] in ("plain", "NEON")


@needs_c
@pytest.mark.parametrize(
    "arrays",
    [
        {"Z": np.ones((4, 2))},
        {"Z": np.ones((3, 2)), "Y": np.ones((5, 3))},
        {"Z": np.ones((3, 2)), "projection": np.ones((3, 3))},
        {"factor": np.ones(4)},
        {"gram": np.ones((3, 3), np.float32)},
        {"Y": np.ones((5, 2), np.int64)},
    ],
)
def test_the_c_module_refuses_arrays_that_do_not_match(arrays):
    with pytest.raises(ValueError):
        compiled._extension().run_pass(0, True, np.ones((5, 3)), **arrays)


@needs_c
def test_other_threads_run_during_a_pass():
    """The pass fills the energies in order, so a thread that sees them half filled has run in its middle."""
    X, energies = np.broadcast_to(np.ones(300), (100_000, 300)), np.zeros(100_000)
    worker = threading.Thread(
        target=lambda: compiled._extension().run_pass(0, True, X, gram=np.empty((300, 300)), energies=energies)
    )
    worker.start()
    seen_half_done = False
    while worker.is_alive() and not seen_half_done:
        seen_half_done = energies[0] > 0 and energies[-1] == 0
    worker.join()
    assert seen_half_done
