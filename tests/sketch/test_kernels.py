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
from mpirdmd.fit.segments import Segments
from mpirdmd.methods import spod_kernels
from mpirdmd.runtime.device import Device
from mpirdmd.sketch import compiled, kernels
from mpirdmd.sketch.moments import moments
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


@pytest.mark.slow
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


@given(
    st.integers(1, 40),
    st.sampled_from([2, 3, 4, 7, 8, 12, 16, 30, 37, 62, 64, 100, 128]),
    st.integers(1, 20),
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from(["f4", "f8"]),
    st.booleans(),
)
def test_fourier_coefficients_of_rows_of_any_size(chosen, rows, length, count, layout, dtype, centred_and_weighted):
    """Each row is compared on its own scale, which may be twenty decades below its neighbour's, or zero."""
    rng = np.random.default_rng([rows, length, count])
    starts = np.cumsum(rng.integers(1, length + 1, count)) - 1
    sizes = rng.choice([0, 1e-10, 1, 1e10], (rows, 1))
    values = (sizes * (3 + rng.standard_normal((rows, starts[-1] + length)))).astype(dtype)
    window, factor = rng.random(length), rng.random(rows) if centred_and_weighted else None
    places = rng.permutation(length // 2 + 1)[: rng.integers(1, length + 1)]

    X = values.astype(float)
    X = (X - X.mean(axis=1, keepdims=True)) * factor[:, None] if centred_and_weighted else X
    waves = window * np.exp(-2j * np.pi * np.outer(places, np.arange(length)) / length)
    expected = np.stack([waves @ X[:, start : start + length].T for start in starts], axis=2)
    transform = spod_kernels.Transform(Segments(starts, window, 1.0, real=True), centred_and_weighted)
    found = transform(LAYOUTS[layout](values), factor, places)
    assert found.shape == expected.shape
    assert (np.abs(found - expected) <= 1e-11 * sizes).all()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_means_of_rows_and_the_energy_about_them(chosen, layout, dtype):
    rng, large = np.random.default_rng(0), [(2100, 1000)] * layout.startswith("by ")  # for two threads
    for shape in [(1, 1), (7, 33), (1043, 21), *large]:
        values = (2 + rng.standard_normal(shape)).astype(dtype)
        found = moments(RowBlock.of(LAYOUTS[layout](values), values.dtype, Device(2), 1 << 16))
        tolerance = 100 * np.finfo(dtype).eps
        np.testing.assert_allclose(found.mean, values.mean(axis=1, dtype=float), atol=tolerance)
        np.testing.assert_allclose(found.variation / shape[1], values.var(axis=1, dtype=float), atol=tolerance)


@given(st.integers(1, 4), near_a_boundary(300), near_a_boundary(140))
def test_gram_matrices_are_added_to(chosen, frequencies, rows, segments):
    rng = np.random.default_rng([frequencies, rows, segments])
    parts = rng.standard_normal((frequencies, rows, 2 * segments))
    before = rng.standard_normal((frequencies, 2 * segments, 2 * segments))
    grams = before.copy()
    spod_kernels.add_gram_matrices(grams, parts.view(complex))
    np.testing.assert_allclose(np.triu(grams), np.triu(before + parts.mT @ parts), rtol=0, atol=1e-11)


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
@pytest.mark.parametrize(("starts", "cycles"), [([0, 7], [0]), ([-1], [0]), ([0], [4]), ([0], [-1])])
def test_the_c_transform_refuses_places_outside_its_rows(monkeypatch, starts, cycles):
    monkeypatch.delenv(compiled.CHOICE_VARIABLE, raising=False)  # `chosen` keeps it set for the whole module
    with pytest.raises(ValueError, match="out of range"):
        compiled.Transform(np.array(starts), np.ones(4)).coefficients(np.ones((2, 10)), None, True, np.array(cycles))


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
