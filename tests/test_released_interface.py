"""The promises of release 0.1.0: its names, arguments and flags keep working, and the files that it wrote still open.

The lists are written out, so that no change to the package can change them. Add to them at a release; never remove.
"""

import inspect
import operator
import shutil

import h5py
import numpy as np
import pytest
from support import ROOT, TIMES, assert_waves, dense_dmd, distance, waves

import mpirdmd
from mpirdmd.cli.arguments import parser

NAMES = """
    rdmd dmd cdmd rqb Stream open_snapshots Snapshots load Result QB export plot_summary plot_eigenvalues plot_spectrum
    plot_singular_values plot_mode Error InputError FileError Notice
"""
MEMBERS = {
    "Result": """
        amplitudes dt eigs energy fields frequency grid_modes growth_rate mean metadata modes notices reconstruct
        relative_error residuals rows save save_reconstruction select singular_values sketch_error time_unit times
    """,
    "QB": "B Q dmd error_bound fields metadata notices rows save singular_values sketch_error time_unit times",
    "Stream": "__len__ add dmd qb restore save",
    "Snapshots": "dtype fields shape time_unit times",
}

FIT = dict(dt=None, fit="standard", modes="exact", tikhonov=0.0, delays=0, remove_mean=False)
RUN = dict(times=None, comm=None, weights=None, mask=None, missing="error", blocks=None, seed=0, memory=None)
RUN |= dict(scratch=None, device="auto", io="auto", progress=True)
RANDOMIZED = dict(oversampling=10, power_iters="auto", test_matrix="gaussian", combine="auto")
RANDOMIZED |= dict(checkpoint=None, save_sketch=None)
INPUT = dict(time=None, time_axis=None, index=None, time_range=None, stride=1, scales=None)
INPUT |= dict(shape=None, dtype=None, order="C", offset=0, comm=None)
REQUIRED = inspect.Parameter.empty
AS_BEFORE = object()  # a refit keeps the settings that the sketch was made with, whichever default stands for that
REFIT = dict.fromkeys(FIT, AS_BEFORE)

# The arguments that may be given by position, in order, and those that are given by keyword, with their defaults.
ARGUMENTS = {
    "rdmd": (dict(data=REQUIRED, svd_rank="auto"), FIT | RUN | RANDOMIZED),
    "rqb": (dict(data=REQUIRED, svd_rank="auto"), FIT | RUN | RANDOMIZED),
    "dmd": (dict(data=REQUIRED, svd_rank="auto"), FIT | RUN),
    "cdmd": (dict(data=REQUIRED, svd_rank="auto"), FIT | RUN | dict(sketch="gaussian", sketch_size=None)),
    "open_snapshots": (dict(source=REQUIRED, fields=None), INPUT),
    "load": (dict(path=REQUIRED, comm=None), {}),
    "export": (dict(result=REQUIRED, path=REQUIRED), dict(fields=None, animate=None, frames=24)),
    "plot_summary": (dict(result=REQUIRED, path=None), dict(field=None)),
    "plot_eigenvalues": (dict(result=REQUIRED, ax=None), {}),
    "plot_spectrum": (dict(result=REQUIRED, ax=None), {}),
    "plot_singular_values": (dict(result=REQUIRED, ax=None), {}),
    "plot_mode": (dict(result=REQUIRED, mode=0, ax=None), dict(field=None, component=None, part="real")),
    "Stream": (dict(svd_rank="auto"), FIT | dict(comm=None, oversampling=10, weights=None, mask=None)),
    "Stream.add": (dict(snapshot=REQUIRED, time=None), {}),
    "Stream.dmd": (dict(svd_rank=None), REFIT | dict(time_range=None)),
    "Stream.qb": ({}, {}),
    "Stream.restore": (dict(path=REQUIRED, rows=None), {}),
    "Stream.save": (dict(path=REQUIRED), {}),
    "QB.dmd": (dict(svd_rank=None), REFIT | dict(time_range=None)),
    "QB.save": (dict(path=REQUIRED), {}),
    "Result.grid_modes": (dict(field=None), {}),
    "Result.reconstruct": (dict(times=None), {}),
    "Result.relative_error": (dict(reference=REQUIRED), {}),
    "Result.save": (dict(path=REQUIRED), {}),
    "Result.save_reconstruction": (dict(path=REQUIRED, times=None), dict(memory=None)),
    "Result.select": (dict(indices=None), dict(frequency=None, min_energy=None, max_residual=None, count=None)),
}

CHOICES = {
    "fit": "standard tls optimized",
    "modes": "exact projected",
    "svd_rank": "auto cv",
    "test_matrix": "gaussian srht countsketch",
    "combine": "auto gather allgather tree",
    "sketch": "gaussian uniform length-squared leverage srht countsketch",
    "missing": "error drop",
    "device": "auto cpu",  # tests/runtime/test_gpu.py uses "gpu"
    "io": "auto serial",  # tests/cluster uses "mpio"
}

INPUT_FLAGS = """
    --field u --time t --time-axis 0 --index z=1 --time-range 0 1 --stride 2 --scale u=2
    --shape 4,3 --dtype float32 --order F --offset 8
"""
FIT_FLAGS = "--svd-rank 4 --dt 0.1 --fit tls --modes projected --tikhonov 0.1 --delays 1 --remove-mean --no-remove-mean"
METHOD_FLAGS = """
    --method randomized --method deterministic --method compressed --dry-run --ranks 4
    --oversampling 5 --power-iters 2 --test-matrix srht --combine tree --checkpoint kept --save-sketch qb.h5
    --sketch uniform --sketch-size 50
    --weights volume --mask land --missing drop --blocks 4 --seed 1 --memory 1GB --scratch . --device gpu --io mpio
    --progress --no-progress
"""
MODE_FLAGS = "--frequency 0 1 --min-energy 0.1 --max-residual 0.1 --count 2"
# Each command's required arguments, and all of its other flags with values that they take.
COMMANDS = {
    "run a.h5 b.h5": f"-o out.h5 --output out.h5 {INPUT_FLAGS} {FIT_FLAGS} {METHOD_FLAGS}",
    "info a.h5 b.h5": INPUT_FLAGS,
    "demo": "-o out.h5 --output out.h5",
    "doctor": "",
    "refit qb.h5": f"-o out.h5 --output out.h5 --time-range 0 1 {FIT_FLAGS}",
    "reconstruct modes.h5 -o out.h5": f"--output out.h5 --times 1 2:3:0.5 --memory 1GB {MODE_FLAGS}",
    "plot modes.h5 -o out.png": f"--output out.png --field u {MODE_FLAGS}",
    "export modes.h5 -o out.nc": f"--output out.nc --field u --field v --animate 1 --frames 12 {MODE_FLAGS}",
}


def test_the_names():
    assert set(NAMES.split()) <= {name for name in mpirdmd.__all__ if hasattr(mpirdmd, name)}
    assert isinstance(mpirdmd.__version__, str)


def test_the_errors_keep_their_bases():
    assert {mpirdmd.Error, ValueError} <= set(mpirdmd.InputError.__mro__)
    assert {mpirdmd.Error, OSError} <= set(mpirdmd.FileError.__mro__)
    assert issubclass(mpirdmd.Error, Exception) and issubclass(mpirdmd.Notice, UserWarning)


def test_the_members_of_the_classes():
    qb = mpirdmd.rqb(waves(), 4)
    instances = [qb.dmd(), qb, mpirdmd.Stream(), mpirdmd.open_snapshots(waves(), time_axis=1)]
    for instance, (kind, members) in zip(instances, MEMBERS.items(), strict=True):
        assert isinstance(instance, getattr(mpirdmd, kind))
        assert [name for name in members.split() if not hasattr(instance, name)] == []


@pytest.mark.parametrize("name", ARGUMENTS)
def test_the_arguments_keep_their_names_positions_and_defaults(name):
    positional, keywords = ARGUMENTS[name]
    parameters = dict(inspect.signature(operator.attrgetter(name)(mpirdmd)).parameters)
    parameters.pop("self", None)
    assert list(parameters)[: len(positional)] == list(positional)
    assert all(parameters[key].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD for key in positional)
    for key, default in (positional | keywords).items():
        assert key in parameters
        assert default is AS_BEFORE or parameters[key].default == default, key
    required = [key for key, p in parameters.items() if p.default is REQUIRED and p.kind is not p.VAR_KEYWORD]
    assert required == [key for key, default in positional.items() if default is REQUIRED]


def test_a_refit_keeps_the_settings_that_are_not_given():
    settings = dict(fit="tls", modes="projected", tikhonov=1e-9, delays=1, remove_mean=True)
    stream = mpirdmd.Stream(4, dt=0.05, **settings)
    for snapshot in waves().T:
        stream.add(snapshot)
    for result in (stream.dmd(), mpirdmd.rqb(waves(), 4, dt=0.05, **settings).dmd()):
        assert settings.items() <= result.metadata["settings"].items()
        assert_waves(result, 1e-6)


@pytest.mark.parametrize("setting", CHOICES)
def test_the_named_values_of_the_settings(setting):
    function = mpirdmd.cdmd if setting == "sketch" else mpirdmd.rdmd
    for value in CHOICES[setting].split():
        assert_waves(function(waves(), dt=0.05, **{"svd_rank": 4, setting: value}), 1e-6)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_commands_and_their_flags(command):
    for flags in ("", f"--independent {COMMANDS[command]}"):
        parser().parse_args(f"{command} {flags}".split())  # an unknown flag raises an InputError


@pytest.mark.parametrize("flags", ["--version", "--help", "-h", "run --help"])
def test_the_flags_that_only_print(flags, capsys):
    with pytest.raises(SystemExit, match="0"):
        parser().parse_args(flags.split())
    assert "mpirdmd" in capsys.readouterr().out


# Release 0.1.0 wrote the files whose names start with "1-". tests/results/test_result.py opens the result and sketch.
SAMPLES = ROOT / "tests/results/formats"
WEIGHTS = np.linspace(1, 2, 20)


def test_a_released_stream_goes_on():
    """The state is of the first 40 snapshots, with these weights, and with one point that has no values."""
    X, stream = waves(points=20), mpirdmd.Stream(4, weights=WEIGHTS)
    X[5] = np.nan
    stream.restore(SAMPLES / "1-stream.h5")
    assert len(stream) == 40
    for snapshot, time in zip(X.T[40:], TIMES[40:], strict=True):
        stream.add(snapshot, time)
    for result in (stream.dmd(), mpirdmd.load(SAMPLES / "1-stream.h5").dmd()):
        assert_waves(result)
        np.testing.assert_allclose(result.reconstruct(TIMES), X, atol=1e-8)


def test_a_released_reconstruction_is_an_input_and_has_todays_layout(tmp_path):
    """It is that of 1-modes.h5, at the snapshots' times."""
    released = SAMPLES / "1-reconstruction.h5"
    result = mpirdmd.rdmd(released, 4, remove_mean=True)
    assert_waves(result)
    np.testing.assert_allclose(result.reconstruct(), waves(points=20) + 3, atol=1e-8)

    mpirdmd.load(SAMPLES / "1-modes.h5").save_reconstruction(tmp_path / "today.h5")
    with h5py.File(released) as old, h5py.File(tmp_path / "today.h5") as new:
        names = []
        old.visit(names.append)
        for name in names:
            assert set(old[name].attrs) <= set(new[name].attrs)
            if isinstance(old[name], h5py.Dataset):
                np.testing.assert_allclose(new[name], old[name], atol=1e-9, strict=True)


def tones(count):
    """Travelling waves of rank 2 * count. Rounding gives noise, and the same bits on every machine.

    The bits matter because a checkpoint knows its array by a checksum.
    """
    x, t = 0.05 * np.arange(120)[:, None], np.arange(80)
    X = sum(0.95**k * np.cos(k * x - (0.2 * k + 0.013) * t) for k in range(1, count + 1))
    return np.float32(np.round(1024 * X).astype(int))


def resumed(sample, folder, count, **settings):
    """Resume from a copy of a checkpoint of `tones(count)`, and compare the result with the dense DMD."""
    X = tones(count)
    result = mpirdmd.rdmd(X, checkpoint=shutil.copytree(SAMPLES / sample, folder / "kept"), **settings)
    assert len(result.eigs) == 2 * count and distance(result.eigs, dense_dmd(X, 2 * count)[0]) < 1e-5
    assert np.linalg.norm(result.reconstruct() - X) < 1e-3 * np.linalg.norm(X)
    return result


def test_a_released_checkpoint_with_a_block_missing_resumes(tmp_path):
    result = resumed("1-checkpoint", tmp_path, 2, svd_rank=4, blocks=3)
    assert "2 of 3 blocks" in result.notices[0]


def test_a_released_checkpoint_of_a_sketch_that_was_widened_resumes(tmp_path):
    """The run was to find the rank. It had finished at 32 columns, and had done one of the blocks at 64."""
    result = resumed("1-checkpoint-widened", tmp_path, 14, blocks=2)
    assert any("of 2 blocks were taken" in notice for notice in result.notices)


def test_the_names_that_came_with_several_runs():
    for name in ("rdmd", "rqb", "dmd", "cdmd"):
        assert {"runs", "fields"} <= set(inspect.signature(getattr(mpirdmd, name)).parameters)
    stream = mpirdmd.Stream(4, dt=0.05, runs=[61, 61], device="cpu")
    for snapshot in np.hstack([waves(), -waves()]).T:
        stream.add(snapshot)
    result = stream.dmd(runs=[61, 61])
    assert result.runs == (61, 61) and result.fit_error < 1e-9
    np.testing.assert_allclose(result.reconstruct(run=1), -waves(), atol=1e-9)
    for line in ("run in --runs files", "info in --runs 3,4", "refit in --runs 3,4", "reconstruct in -o out --run 1"):
        parser().parse_args(line.split())
