"""The public signatures: in step with the declared settings, explained by help(), and visible to a user's mypy."""

import inspect
import os
from dataclasses import fields

import h5py
import numpy as np
import pytest
from support import ROOT, TIMES, assert_waves, run_python, waves

import mpirdmd
from mpirdmd.methods import interface
from mpirdmd.model import settings

BATCH = (settings.FitOptions, settings.RunOptions)
GROUPS = {
    mpirdmd.rdmd: (*BATCH, settings.RandomizedOptions),
    mpirdmd.rqb: (*BATCH, settings.RandomizedOptions),
    mpirdmd.dmd: BATCH,
    mpirdmd.cdmd: (*BATCH, settings.CompressedOptions),
    mpirdmd.Stream.__init__: (settings.FitOptions, settings.StreamOptions),
    mpirdmd.Result.select: (settings.ModeChoice,),
}
REFITS = [mpirdmd.QB.dmd, mpirdmd.Stream.dmd]
NO_SETTINGS = {"self", "data", "fields", "times", "comm", "indices", "time_range"}


@pytest.mark.parametrize("function", [*GROUPS, *REFITS], ids=lambda function: function.__qualname__)
def test_signatures_spell_out_the_declared_settings(function):
    groups = GROUPS.get(function, [settings.FitOptions])
    declared = {option.name: option.default for group in groups for option in fields(group)}
    parameters = inspect.signature(function).parameters
    spelt = {name: parameter.default for name, parameter in parameters.items() if name not in NO_SETTINGS}
    if function in REFITS:
        declared["seed"] = 0
    elif function is mpirdmd.Stream.__init__:  # the inputs are known only once the snapshots are
        del declared["control"]
    assert set(spelt) == set(declared)
    assert function in REFITS or spelt == declared
    assert all(f"\n{name} : " in function.__doc__ for name in declared if name not in ("svd_rank", "seed"))


def test_no_public_function_hides_its_keywords():
    public = [getattr(mpirdmd, name) for name in mpirdmd.__all__]
    methods = [
        member
        for kind in public
        if inspect.isclass(kind)
        for name, member in inspect.getmembers(kind)
        if name[0] != "_"
    ]
    for function in filter(inspect.isfunction, public + methods):
        assert inspect.Parameter.VAR_KEYWORD not in [p.kind for p in inspect.signature(function).parameters.values()]
    assert set(mpirdmd.__all__) == set(mpirdmd._HOMES)


def test_an_unknown_keyword_is_an_input_error():
    stream = mpirdmd.Stream(4)
    for snapshot in waves().T:
        stream.add(snapshot)
    calls = [stream.dmd, stream.qb().dmd, stream.dmd().select, mpirdmd.Stream, lambda **k: mpirdmd.rqb(waves(), **k)]
    for call in calls:
        with pytest.raises(mpirdmd.InputError, match="no setting power_iter "):
            call(power_iter=2)


@pytest.mark.parametrize(
    "function", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd, lambda *a, **k: mpirdmd.rqb(*a, **k).dmd()]
)
def test_fields_go_with_a_path(tmp_path, function):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["u"], file["v"], file["time"] = waves(), waves(2 * TIMES), TIMES
    assert_waves(function(tmp_path / "in.h5", 4, fields="u"))
    with pytest.raises(mpirdmd.InputError, match="no path"):
        function(waves(), 4, fields="u")


@pytest.mark.parametrize("documented", [interface.rdmd, interface.rqb, interface.dmd, interface.cdmd, mpirdmd.Stream])
def test_the_examples_in_the_docstrings(documented):
    import doctest

    test = doctest.DocTestParser().get_doctest(documented.__doc__, {"np": np, "mpirdmd": mpirdmd}, "example", None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


def test_importing_the_package_starts_no_mpi():
    code = (
        "import sys, mpirdmd; assert 'numpy' not in sys.modules; mpirdmd.rdmd; assert 'mpi4py.MPI' not in sys.modules"
    )
    assert run_python("-c", code).returncode == 0


@pytest.mark.slow
def test_a_users_mypy_sees_the_result_and_catches_a_misspelt_keyword(tmp_path):
    (tmp_path / "program.py").write_text(
        "import numpy as np\nimport mpirdmd\n"
        "reveal_type(mpirdmd.rdmd(np.ones((3, 3)), 2, power_iters=2, memory='2GB', weights=np.ones(3)))\n"
        "reveal_type(mpirdmd.rqb(mpirdmd.open_snapshots('in.h5')).dmd(fit='tls').select(count=2))\n"
        "mpirdmd.rdmd('in.h5', power_iter=2)\n"
    )
    flags = ["--follow-imports=silent", "--ignore-missing-imports", f"--cache-dir={os.devnull}"]
    lines = run_python(
        "-m", "mypy", *flags, "program.py", cwd=tmp_path, env={"MYPYPATH": str(ROOT)}
    ).stdout.splitlines()
    assert sum('Revealed type is "mpirdmd.results.result.Result"' in line for line in lines) == 2
    errors = [line for line in lines if ": error:" in line]
    assert len(errors) == 1 and 'Unexpected keyword argument "power_iter"' in errors[0]
