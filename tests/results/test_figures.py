"""What a referee would ask of the figures: honest scales, readable axes, and nothing hidden or on top of another."""

import itertools

import h5py
import numpy as np
import pytest
import xarray
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from support import TIMES, run_cli, waves

import mpirdmd


@pytest.fixture
def ax():
    return Figure().subplots()


def on_grid(data, svd_rank, **settings):
    return mpirdmd.rdmd(mpirdmd.open_snapshots(data.T.reshape(-1, 10, 20), time_axis=0), svd_rank, dt=0.05, **settings)


def probes(folder, places):
    """Probes of a vector whose x has a wave of frequency 1, and whose y has a weaker one of frequency 2.5."""
    lines = [f"# Probe {number} ({x} {y} 0)" for number, (x, y) in enumerate(places)] + ["# Time"]
    for t in TIMES:
        vectors = (f"({np.cos(x - 2 * np.pi * t)} {0.3 * np.cos(2 * x - 5 * np.pi * t)} 0)" for x, _ in places)
        lines.append(f"{t} {' '.join(vectors)}")
    (folder / "U").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return mpirdmd.rdmd(folder / "U", 4)


def test_probes_on_a_line_are_a_curve_and_rounding_is_not_magnified(tmp_path):
    result, axes = probes(tmp_path, [(3, 1), (0, 1), (1, 1), (2, 1)]), Figure().subplots(2)
    x, y = mpirdmd.plot_mode(result, 0, axes[0]).lines[0].get_data()
    np.testing.assert_allclose([x, y], [[0, 1, 2, 3], np.cos([0, 1, 2, 3]) / 2], atol=1e-9)
    assert not mpirdmd.plot_mode(result, 2, axes[1], component="x").lines[0].get_ydata().any()


def test_scattered_probes_lie_inside_the_axes_and_show_at_zero(tmp_path, ax):
    dots = mpirdmd.plot_mode(probes(tmp_path, [(3, 1), (0, 0), (1, 2), (2, 1)]), 0, ax).collections[0]
    assert ax.get_xlim()[0] < 0 < 3 < ax.get_xlim()[1] and min(dots.get_linewidths()) > 0


def test_a_mean_in_kelvin_gets_its_own_range_and_a_cut_scale_an_arrow():
    mean, axes = np.linspace(280, 300, 200), Figure().subplots(2)
    result = on_grid(waves() + mean[:, None], 5)
    picture = mpirdmd.plot_mode(result, 0, axes[0]).collections[0]
    np.testing.assert_allclose(picture.get_clim(), mean[[0, -1]] / np.linalg.norm(mean))
    assert picture.colorbar.extend == "neither"
    assert mpirdmd.plot_mode(result, 1, axes[1], clim=(-1, 0.01)).collections[0].colorbar.extend == "max"


def test_the_axes_of_rates_include_zero_and_do_not_magnify_rounding():
    steady = np.cos(np.linspace(0, 6, 50)[:, None] - 2 * np.pi * TIMES)
    result, axes = mpirdmd.rdmd(steady, 2, dt=0.05), Figure().subplots(2)
    assert mpirdmd.plot_spectrum(result, axes[0]).get_xlim()[0] <= 0
    low, high = mpirdmd.plot_growth_rates(result, axes[1]).get_ylim()
    assert low < -1e-3 and high > 1e-3


@pytest.mark.parametrize(
    ("calendar", "step", "day", "text"),
    [("360_day", 30, 1080, "1993"), ("noleap", 30, 1095, "1993"), ("standard", 1, 40, "1990-02-10")],
)
def test_times_with_a_calendar_are_dates_and_modes_have_periods(tmp_path, calendar, step, day, text):
    times = ("time", step * np.arange(61.0), {"units": "days since 1990-01-01", "calendar": calendar})
    xarray.Dataset({"u": (("x", "time"), waves())}, {"time": times}).to_netcdf(tmp_path / "in.nc")
    result, axes = mpirdmd.rdmd(tmp_path / "in.nc", 4), Figure().subplots(2)
    axis = mpirdmd.plot_dynamics(result, axes[0]).xaxis
    assert day in axis.get_ticklocs() and axis.get_major_formatter()(day) == text
    assert mpirdmd.plot_mode(result, 0, axes[1]).get_title() == f"Mode 0: period {20 * step} days"


def test_a_record_of_seconds_keeps_its_numbers(tmp_path, ax):
    times = ("time", TIMES, {"units": "seconds since 2020-01-01"})
    xarray.Dataset({"u": (("x", "time"), waves())}, {"time": times}).to_netcdf(tmp_path / "in.nc")
    assert "seconds since" in mpirdmd.plot_dynamics(mpirdmd.rdmd(tmp_path / "in.nc", 4), ax).get_xlabel()


def test_the_modes_of_windows_are_drawn_by_their_numbers_in_the_table():
    windows = mpirdmd.rqb(waves(), 4, dt=0.05).windows(length=21, step=20)
    (ax,) = mpirdmd.plot_summary(windows, panels="modes", modes=6).axes
    assert ax.get_title() == "Mode 6, in window 1: frequency 2.5"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), windows[1].modes[:, 2].real, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("modes", [[0], [0, 2]], ids=str)
def test_no_panel_of_a_summary_covers_another(modes):
    figure = mpirdmd.plot_summary(on_grid(waves(noise=0.01), 4), modes=modes)
    FigureCanvasAgg(figure).draw()
    boxes = [ax.get_tightbbox() for ax in figure.axes]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


@pytest.mark.slow
def test_the_command_writes_a_pdf_that_journals_take_and_names_its_own_flags(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["u"], file["time"] = waves().T.reshape(61, 10, 20), TIMES
    run_cli("run", "in.h5", "-o", "modes.h5", cwd=tmp_path)
    run_cli("plot", "modes.h5", "-o", "s.pdf", "--panels", "spectrum,modes", "--no-progress", cwd=tmp_path)
    written = (tmp_path / "s.pdf").read_bytes()
    assert b"/FontFile2" in written and b"/Type3" not in written
    for flags, words in (("--modes 9", "(--modes)"), ("--component y", "no vector")):
        assert words in run_cli("plot", "modes.h5", "-o", "s.png", *flags.split(), cwd=tmp_path, status=2).stderr
