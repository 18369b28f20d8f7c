from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import pyvista as pv
from matplotlib.backends.backend_agg import FigureCanvasAgg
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
    np.testing.assert_allclose(shown, np.c_[[1, 2.5], result.energy[::2]], atol=1e-3)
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


@pytest.mark.slow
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


def test_doubtful_modes_are_marked_and_rates_lose_their_dimension():
    result, axes = mpirdmd.rdmd(waves(noise=0.05), 8, dt=0.05, num_trials=5), Figure().subplots(2)
    sure, doubtful = (line.get_xydata() for line in mpirdmd.plot_spectrum(result, axes[0], strouhal=(2, 8)).lines)
    np.testing.assert_allclose(sure[:, 0], [0.25, 0.625], atol=1e-3)
    assert len(doubtful) >= 2 and axes[0].get_xlabel() == "Strouhal number"
    dots = mpirdmd.plot_growth_rates(result, axes[1], strouhal=(2, 8)).collections[0].get_offsets()
    np.testing.assert_allclose(dots[:2], np.c_[result.frequency, result.growth_rate][[0, 2]] / 4)
    (_, low), (_, high) = axes[1].containers[0][2][1].get_segments()[0]
    np.testing.assert_allclose((high - low) / 2, result.growth_rate_error[0] / 4)


@pytest.mark.parametrize("method", [mpirdmd.rdmd, mpirdmd.dmd])
def test_the_histories_show_the_coefficients_and_the_true_error(tmp_path, method):
    data = waves(noise=0.02) + 0.5 * (np.arange(61) == 40) * np.cos(0.7 * np.arange(200))[:, None]
    method(data, 4, dt=0.05).save(tmp_path / "modes.h5")
    result, axes = mpirdmd.load(tmp_path / "modes.h5"), Figure().subplots(2)
    np.testing.assert_allclose(
        mpirdmd.plot_dynamics(result, axes[0], modes=2).lines[0].get_ydata(), result.dynamics[2].real
    )
    variation = np.linalg.norm(data - data.mean(axis=1, keepdims=True)) / np.sqrt(61)
    true_errors = np.linalg.norm(data - result.reconstruct(), axis=0) / variation
    np.testing.assert_allclose(mpirdmd.plot_fit_error(result, axes[1]).lines[0].get_ydata(), true_errors, rtol=0.35)


def test_the_windows_show_frequency_against_time(ax):
    windows = mpirdmd.rqb(waves(), 4, dt=0.05).windows(length=21, step=20)
    dots = mpirdmd.plot_windows(windows, ax).collections[0].get_offsets()
    assert sorted(map(tuple, dots.round(9).tolist())) == [(t, f) for t in (0.5, 1.5, 2.5) for f in (1, 2.5)]


def volume(folder):
    """A result on a grid of 6 by 5 by 4 points, with z decreasing, whose modes are strong in different layers."""
    z, y, x = np.meshgrid([5.0, 4, 3, 2, 1, 0], np.arange(5.0), np.arange(4.0), indexing="ij")
    t = 0.05 * np.arange(30)[:, None, None, None]
    data = np.exp(-((z - 1) ** 2)) * np.cos(x + y - 2 * np.pi * t) + 0.5 * np.exp(-((z - 4) ** 2)) * np.cos(
        2 * x - 15 * t
    )
    with h5py.File(folder / "in.h5", "w") as file:
        file["u"] = data
        for axis, (name, values) in enumerate(
            {"time": t.ravel(), "z": z[:, 0, 0], "y": y[0, :, 0], "x": x[0, 0]}.items()
        ):
            file[name] = values
            file[name].make_scale(name)
            file["u"].dims[axis].attach_scale(file[name])
    mpirdmd.rdmd(folder / "in.h5", 4, fields="u").save(folder / "modes.h5")
    return mpirdmd.load(folder / "modes.h5")


def test_the_panels_share_the_chosen_view_and_read_only_that(tmp_path, monkeypatch):
    result, read = volume(tmp_path), []
    modes, original = result.grid_modes(), h5py.Dataset.__getitem__

    def counted(dataset, index):
        values = original(dataset, index)
        read.append(values.size * dataset.name.startswith("/modes"))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    view = dict(slice="z=1.2", part="imag", xlim=(1, None), clim=(-2, 3), cmap="PuOr")
    axes = mpirdmd.plot_summary(result, panels="modes", modes=[2, 0], **view).axes
    assert sum(read) == 2 * 5 * 4
    for ax, mode in zip(axes, (2, 0), strict=True):
        picture = ax.collections[0]
        np.testing.assert_allclose(picture.get_array(), modes[mode, 4].imag, atol=1e-12)
        assert (ax.get_xlim(), picture.get_clim(), picture.cmap.name) == ((1, 3.5), (-2, 3), "PuOr")
    by_default = mpirdmd.plot_summary(result, panels="modes", slice="z").axes
    assert [ax.get_title().rpartition(", ")[2] for ax in by_default] == ["at z = 1"] * 2


@pytest.mark.parametrize("height", [0.1, 5])
def test_a_wall_patch_shows_its_values(tmp_path, ax, height):
    wall = pv.Cylinder(direction=(0, 0, 1), height=height, radius=0.5, capping=False, resolution=40)
    picture = mpirdmd.plot_mode(on_mesh(tmp_path, wall.cast_to_unstructured_grid()), 0, ax).collections[-1]
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    box, pixels = ax.get_window_extent(), np.asarray(canvas.buffer_rgba(), int)[::-1, :, :3]
    inside = pixels[int(box.y0) : int(box.y1), int(box.x0) : int(box.x1)]
    coloured, grey = np.ptp(inside, axis=2) > 30, (np.abs(inside - 184) < 3).all(axis=2)
    assert len(picture.get_array()) == 80 and coloured.mean() > 0.02 > grey.mean()


@pytest.mark.slow
def test_the_command_chooses_the_view_and_draws_every_kind(tmp_path):
    volume(tmp_path)
    flags = [
        "--modes",
        "0,2",
        "--slice",
        "y=2",
        "--ylim",
        -1,
        3,
        "--cmap",
        "PuOr",
        "--strouhal",
        "2,4",
        "--part",
        "abs",
    ]
    run_cli("plot", "modes.h5", "-o", "s.svg", *flags, cwd=tmp_path)
    assert "Mode 0: St 0.5, at y = 2" in ElementTree.parse(tmp_path / "s.svg").getroot().itertext()
    for flags, words in ((["--cmap", "virdis"], "viridis"), (["--slice", "z=9"], "0 to 5"), (["--modes", 4], "0 to 3")):
        assert words in run_cli("plot", "modes.h5", "-o", "s.png", *flags, cwd=tmp_path, status=2).stderr
    for command, title in (
        ("pod", "Energy of the modes"),
        ("spod", "Spectral POD"),
        ("windows", "Frequencies over time"),
    ):
        run_cli(command, "in.h5", "--field", "u", "-o", "other.h5", cwd=tmp_path)
        run_cli("plot", "other.h5", "-o", "s.svg", cwd=tmp_path)
        assert title in ElementTree.parse(tmp_path / "s.svg").getroot().itertext()
