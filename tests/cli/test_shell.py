"""What every command shares: --json, --quiet, --config, suggestions, the table, and streams that cannot be written."""

import glob
import json
import os
import re
import subprocess
from unittest import mock

import h5py
import numpy as np
import pytest
from support import TIMES, assert_waves, python_command, run_cli, slow, waves

import mpirdmd
from mpirdmd.cli.arguments import parser
from mpirdmd.model.spelling import did_you_mean


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5py.File("w.h5", "w") as file:
        file["u"], file["time"] = waves().T.reshape(61, 10, 20), TIMES
    return tmp_path


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def rows_of(text):
    return [line.split() for line in text.splitlines() if re.match(r" *\d+  ", line)]


@pytest.mark.parametrize("ranks", [None, slow(2)])
def test_json_has_the_results_values_under_their_names(ranks):
    done = run_cli("run", "w.h5", "--svd-rank", 3, "--json", "-o", "modes.h5", ranks=ranks)
    values, result = strict_json(done.stdout), mpirdmd.load("modes.h5")
    for name in ("frequency", "growth_rate", "amplitudes", "energy", "residuals", "fit_error", "dt", "times"):
        np.testing.assert_allclose(values[name], getattr(result, name), rtol=1e-14)
    np.testing.assert_array_equal(np.array(values["eigs"]) @ [1, 1j], result.eigs)
    assert values["output"] == "modes.h5" and "modes" not in values
    assert values["notices"] and values["notices"][0] in done.stderr


@pytest.mark.parametrize(
    "command",
    [
        "info w.h5",
        "info modes.h5",
        "info qb.h5",
        "run w.h5 --dry-run",
        "refit qb.h5",
        "export modes.h5 -o table.csv",
        "reconstruct modes.h5 -o flow.h5",
        "doctor",
    ],
)
def test_every_command_prints_json_or_nothing(command):
    run_cli("run", "w.h5", "--save-sketch", "qb.h5", "-o", "modes.h5")
    assert strict_json(run_cli(*command.split(), "--json").stdout)
    done = run_cli(*command.split(), "--quiet")
    assert done.stdout == done.stderr == ""


def test_quiet_keeps_warnings_and_drops_progress():
    done = run_cli("run", "w.h5", "--svd-rank", 3, "-q", "-o", "modes.h5")
    assert not done.stdout and "warning" in done.stderr and os.path.exists("modes.h5")
    assert parser().parse_args(["run", "w.h5", "--quiet"]).progress is False


def test_a_config_gives_what_the_flags_would(folder):
    (folder / "a.toml").write_text(
        'inputs = ["a.h5", "b.h5"]\noutput = "m.h5"\nmethod = "compressed"\nsvd_rank = 0.99\nremove-mean = true\n'
        'fields = ["u", "v"]\nindex = {z = 1}\nscales = {u = 2.5}\ntime_range = [0, 1.5]\nruns = [61, 40]\n'
        "dry_run = false\n[run]\nseed = 3\n[plot]\ncount = 4\n"
    )
    flags = (
        "run a.h5 b.h5 -o m.h5 --method compressed --svd-rank 0.99 --remove-mean --field u --field v --index z=1 "
        "--scale u=2.5 --time-range 0 1.5 --runs 61,40 --seed 3"
    )
    stored = vars(parser().parse_args(["run", "--config", "a.toml"]))
    assert stored == {**vars(parser().parse_args(flags.split())), "config": ["a.toml"]}

    flags = "run c.h5 --config=a.toml --field p --no-remove-mean --method randomized"
    mixed = parser().parse_args(flags.split())
    assert (mixed.inputs, mixed.fields, mixed.remove_mean, mixed.method) == (["c.h5"], ["p"], False, "randomized")


@pytest.mark.parametrize("ranks", [None, slow(2)])
def test_a_run_from_two_configs(folder, ranks):
    (folder / "a.toml").write_text('svd_rank = 2\nfit = "tls"\nfield = "u"\noutput = "modes.h5"')
    (folder / "b.toml").write_text("svd_rank = 4")
    run_cli("run", "w.h5", "--config", "a.toml", "--config", "b.toml", ranks=ranks)
    assert_waves(mpirdmd.load("modes.h5"))
    assert mpirdmd.load("modes.h5").metadata["settings"]["fit"] == "tls"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("svd_rnak = 4", "Did you mean 'svd_rank'?"),
        ("[rnu]\nseed = 4", "Did you mean 'run'?"),
        ("frames = 4", "which the command run does not take"),
        ("svd_rank = ", "not valid TOML"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("svd_rank = -1", "a share of the energy"),
        ('remove_mean = "no"', "true or false"),
        ("checkpoint = true", "a number or a text"),
        ("time_range = [1]", "a list of 2 values"),
        ('method = "exact"', "one of 'randomized'"),
        ('fit = ["tls", "standard"]', "a single value"),
        ("[dt]\nx = 1", "a number or a text"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_config_is_one_message(folder, text, message):
    (folder / "a.toml").write_text(text)
    done = run_cli("run", "w.h5", "--config", "a.toml", status=2)
    assert message in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run w.h5 --svd_rank 4", "Did you mean --svd-rank?"),
        ("run w.h5 --svdrank=4", "Did you mean --svd-rank?"),
        ("run w.h5 -svd-rank 4", "Did you mean --svd-rank?"),
        ("run w.h5 --rank 4", "--svd-rank"),
        ("run w.h5 --method determinstic", "Did you mean 'deterministic'?"),
        ("run w.h5 --animate 1", "It belongs to export."),
        ("plot modes.h5 --ouput a.png", "Did you mean --output?"),
        ("exprot modes.h5", "Did you mean 'export'?"),
        ("run w.h5 --config absent.toml", "absent.toml: No such file"),
        ("run w.h5 --config w.h5", "not valid TOML"),
        ("run w.h5 --config /dev/zero", "no file of settings"),
    ],
)
def test_a_slip_is_named(command, message):
    done = run_cli(*command.split(), status=2)
    assert message in done.stderr and done.stderr.count("\n") == 1


def test_only_near_names_are_suggested():
    assert did_you_mean("U", ["u", "v", "p"]) == " Did you mean 'u'?"
    assert did_you_mean("vort", ["vorticity", "volume"]) == " Did you mean 'vorticity'?"
    assert did_you_mean("pressure", ["u", "v", "time"]) == did_you_mean("u", []) == ""


def test_the_help_of_run_leads_with_five_flags(capsys):
    with pytest.raises(SystemExit):
        parser().parse_args(["run", "--help"])
    flags = re.findall(r"^  (?:-\w(?: FILE)?, )?(--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert flags[:5] == ["--svd-rank", "--output", "--field", "--dt", "--memory"]
    assert len(flags) == len(set(flags))


def test_the_table_has_a_row_for_each_pair():
    rows = rows_of(run_cli("run", "w.h5").stdout)
    assert [row[:3] for row in rows] == [["0", "1.00000", "1"], ["2", "2.50000", "0.4"]]


def test_a_long_table_is_cut_and_marks_noise():
    np.save("noise.npy", np.random.default_rng(0).standard_normal((80, 400)))
    text = run_cli("run", "noise.npy", "--time-axis", 1, "--svd-rank", 70, "-o", "modes.h5").stdout
    rows, hidden = rows_of(text), int(re.search(r"and (\d+) more rows", text)[1])
    assert len(rows) == 20 and all(row[-1] == "?" for row in rows)
    assert len(rows) + hidden == np.count_nonzero(mpirdmd.load("modes.h5").eigs.imag >= 0)


def in_shell(redirection, *arguments, **streams):
    """Run the command with its streams as bash leaves them after a redirection."""
    command = ["bash", "-c", f'exec "$@" {redirection}', "-", *python_command("-m", "mpirdmd", *arguments)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.run(command, text=True, timeout=120, env=os.environ, **streams)


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.parametrize("redirection", ["", slow("2>&-"), slow("2>/dev/full")])
def test_a_warning_that_cannot_be_printed_costs_no_result(closed_pipe, redirection):
    done = in_shell(redirection, "run", "w.h5", "--svd-rank", 3, "-o", "modes.h5", "--json", stderr=closed_pipe)
    assert done.returncode == 0
    assert strict_json(done.stdout)["notices"] == list(mpirdmd.load("modes.h5").notices) != []


@pytest.mark.parametrize("redirection", [">/dev/full", slow(">&-")])
@pytest.mark.parametrize(("flags", "status"), [("-o modes.h5", 0), slow("", 2), slow("--json", 2), ("--help", 2)])
def test_a_report_that_cannot_be_printed_is_one_message(redirection, flags, status):
    done = in_shell(redirection, "run", "w.h5", *flags.split())
    assert (done.returncode, done.stderr.count("\n")) == (status, 1) and "standard output" in done.stderr
    if not status:
        assert_waves(mpirdmd.load("modes.h5"))


@pytest.mark.slow
def test_a_reader_that_has_seen_enough_is_no_error(closed_pipe):
    done = in_shell("", "run", "w.h5", stdout=closed_pipe)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("flags", ["", "--quiet", "--no-progress"])
def test_the_scan_of_many_files_shows_its_progress(monkeypatch, flags):
    monkeypatch.setattr("mpirdmd.runtime.progress.QUIET_SECONDS", 0)
    write_steps()
    done = run_cli("run", "case/*.h5", "--json", *flags.split())
    assert ("mpirdmd: open" in done.stderr) if not flags else not done.stderr
    np.testing.assert_allclose(strict_json(done.stdout)["frequency"], [1, -1, 2.5, -2.5])


def write_steps():
    os.mkdir("case")
    for step, snapshot in enumerate(waves().T[:12]):
        with h5py.File(f"case/s{step}.h5", "w") as file:
            file["u"], file.attrs["time"] = snapshot, TIMES[step]


def test_an_output_that_matches_the_inputs_pattern_is_no_input():
    write_steps()
    for _ in range(2):
        run_cli("run", "case/*.h5", "--svd-rank", 4, "--save-sketch", "case/qb.h5", "-o", "case/modes.h5")
        assert_waves(mpirdmd.load("case/modes.h5"), 1e-7)


@pytest.mark.parametrize("dt", ["1e308", "1e-320"])
def test_a_step_at_the_end_of_the_numbers_is_one_message(dt):
    done = run_cli("run", "w.h5", "--dt", dt, status=2)
    assert "--dt" in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.parametrize("command", ["demo", "refit qb.h5", "reconstruct modes.h5 -o flow.xdmf"])
@pytest.mark.parametrize("flag", ["--quiet", "--no-progress"])
def test_every_command_can_do_without_progress(monkeypatch, command, flag):
    run_cli("run", "w.h5", "--save-sketch", "qb.h5", "-o", "modes.h5")
    monkeypatch.setattr("mpirdmd.runtime.progress.QUIET_SECONDS", 0)
    assert not run_cli(*command.split(), flag).stderr


def test_a_flag_before_the_command_is_told_its_place():
    assert "Put --json after the name of the command" in run_cli("--json", "run", "w.h5", status=2).stderr


def test_a_refit_counts_the_snapshots_that_it_used():
    run_cli("run", "w.h5", "--save-sketch", "qb.h5")
    assert "by 21 of 61 snapshots" in run_cli("refit", "qb.h5", "--time-range", 1, 2).stdout


def test_a_pod_passes_over_its_own_output_among_the_files_that_a_shell_names():
    write_steps()
    for _ in range(2):
        run_cli("pod", *sorted(glob.glob("case/*.h5")), "--svd-rank", 2, "-o", "case/a.h5")
    assert len(mpirdmd.load("case/a.h5").times) == 12


@pytest.mark.parametrize("command", ["reconstruct modes.h5", "forecast modes.h5 w.h5"])
def test_a_series_shows_its_formats_warnings_and_is_not_hdf5_in_disguise(command):
    with h5py.File("w.h5", "a") as file:
        file["v"] = waves(points=30).T.reshape(61, 5, 6)
    run_cli("run", "w.h5", "--field", "u", "--field", "v", "-o", "modes.h5")
    assert "VTK 9.7" in run_cli(*command.split(), "--times", 0, 1, "-o", "flow.vtkhdf").stderr
    assert ".xdmf" in run_cli(*command.split(), "--times", 0, "-o", "flow.vtu", status=2).stderr
    assert not os.path.exists("flow.vtu")


def test_a_forecast_opens_its_input_once_and_takes_the_inputs_after_the_state(monkeypatch):
    rng, states = np.random.default_rng(0), [np.ones(2)]
    shapes, step, jets = rng.standard_normal((2, 30)), np.array([[0.9, 0.3], [-0.3, 0.9]]), rng.random(40)
    for push in jets[:-1]:
        states.append(step @ states[-1] + [push, 0])
    with h5py.File("in.h5", "w") as file:
        file["u"], file["time"], file["jets"] = states @ shapes, np.arange(40.0), jets
    flags = ["in.h5", "--field", "u", "--control", "jets"]
    run_cli("run", *flags, "--svd-rank", 2, "-o", "modes.h5")
    opening = mock.Mock(wraps=mpirdmd.open_snapshots)
    monkeypatch.setitem(vars(mpirdmd), "open_snapshots", opening)
    run_cli("forecast", "modes.h5", *flags, "--time-range", 0, 20, "--times", "0:10:1", "-o", "out.h5")
    with h5py.File("out.h5") as file:
        np.testing.assert_allclose(file["snapshots/u"], states[20:31] @ shapes, atol=1e-8)
    assert opening.call_count == 1

    np.savetxt("jets.csv", jets, header="jets", comments="")
    run_cli("run", "in.h5", "--field", "u", "--control", "jets.csv:jets", "--svd-rank", 2, "-o", "modes.h5")
    run_cli("export", "modes.h5", "-o", "jets.csv", status=2)
    np.testing.assert_array_equal(np.loadtxt("jets.csv", skiprows=1), jets)
