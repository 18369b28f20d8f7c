from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from results.test_exports import GRIDS, MESHES, ODD, assert_is_f, bent, f, fitted, on_grid, on_mesh
from support import ROOT, run_cli, slow, waves

import mpirdmd

KINDS = [*GRIDS, *MESHES, "bent"]


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_spectra_show_the_results_numbers():
    result, axes = mpirdmd.rdmd(waves(noise=0.01), 4, dt=0.05), Figure().subplots(3)
    dots = mpirdmd.plot_eigenvalues(result, axes[0]).collections[0].get_offsets()
    np.testing.assert_allclose(dots[:, 0] + 1j * dots[:, 1], result.eigs)
    shown = mpirdmd.plot_spectrum(result, axes[1]).lines[0].get_xydata()
    np.testing.assert_allclose(shown, np.c_[[1, 2.5], result.amplitudes[::2]], atol=1e-3)
    lines = mpirdmd.plot_singular_values(result, axes[2]).lines
    np.testing.assert_allclose(np.r_[lines[0].get_ydata(), lines[1].get_ydata()], result.singular_values)


def test_the_wake_is_centred_on_zero_true_to_scale_and_blank_in_the_cylinder(ax):
    result = mpirdmd.rdmd(ROOT / "mpirdmd/data/wake_small.h5", 15)
    picture = mpirdmd.plot_mode(result, 1, ax).collections[0]
    assert picture.norm.vmin == -picture.norm.vmax < 0
    assert ax.get_aspect() == 1
    np.testing.assert_array_equal(picture.get_array().filled(np.nan), result.grid_modes()[1].real)
    corners = picture.get_coordinates()
    blank = ((corners[1:, 1:] + corners[:-1, :-1]) / 2)[picture.get_array().mask]
    assert len(blank) and np.linalg.norm(blank, axis=1).max() < 0.55


def test_a_volume_shows_its_strongest_layer(tmp_path, ax):
    axes = GRIDS["x first"]
    picture = mpirdmd.plot_mode(fitted(on_grid(tmp_path / "in.h5", axes)), 0, ax, part="abs").collections[0]
    assert ax.get_title().endswith("at z = 2")
    expected = f(axes["x"], axes["y"][:, None], 2)
    assert_is_f(picture.get_array() * expected / np.abs(expected), axes["x"], axes["y"][:, None], 2)


def test_a_cut_through_cells_shows_their_values(tmp_path, ax):
    picture = mpirdmd.plot_mode(on_mesh(tmp_path, MESHES["voxels"]()), 0, ax, part="abs").collections[0]
    x, y = np.floor([path.vertices[:3].mean(axis=0) for path in picture.get_paths()]).T + 0.5
    assert len(x) == 2 * 6
    assert_is_f(picture.get_array() * np.exp(1j * np.angle(f(x, y, 1.5))), x, y, 1.5)


@pytest.mark.parametrize("kind", [kind if kind in ("uniform", "voxels") else slow(kind) for kind in KINDS])
def test_every_kind_of_space_has_a_summary(tmp_path, kind):
    if kind in GRIDS:
        result = fitted(on_grid(tmp_path / "in.h5", GRIDS[kind]))
    else:
        result = on_mesh(tmp_path, MESHES.get(kind, bent)())
    drawn = mpirdmd.plot_summary(result, tmp_path / "s.png", field=result.fields[-1]).axes[3]
    assert drawn.collections or drawn.lines
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_command_keeps_names_as_text(tmp_path):
    name = ODD + r" $\nonsense{$"
    fitted(on_grid(tmp_path / "in.h5", GRIDS["uniform"], name), name).save(tmp_path / "modes.h5")
    run_cli("plot", "modes.h5", "-o", "s.svg", cwd=tmp_path, ranks=2)
    assert f"{name}, real" in ElementTree.parse(tmp_path / "s.svg").getroot().itertext()
    run_cli("plot", "modes.h5", "-o", "s.pdf", cwd=tmp_path)
    assert (tmp_path / "s.pdf").read_bytes().startswith(b"%PDF")
    assert ".png, .pdf, .svg" in run_cli("plot", "modes.h5", "-o", "s.gif", cwd=tmp_path, status=2).stderr
