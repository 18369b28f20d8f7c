"""Installs from a git URL and from a source archive, with a C compiler and without one."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, run_python

import mpirdmd

SOURCES = ["mpirdmd", "setup.cfg", "setup.py", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
pytestmark = pytest.mark.slow
needs_tools = pytest.mark.skipif(not (shutil.which("cc") and shutil.which("git")), reason="it needs cc and git")


@pytest.fixture
def source(tmp_path):
    """A copy of the sources, so that the build leaves nothing behind."""
    folder = tmp_path / "source"
    folder.mkdir()
    subprocess.run(["cp", "-r", *SOURCES, folder], cwd=ROOT, check=True)
    for built in folder.rglob("*.so"):
        built.unlink()
    return folder


def demo_after_installing(what, folder, ranks=None, **environment):
    done = run_python("-m", "pip", "install", *OFFLINE, "--target", folder / "site", what, env=environment)
    assert done.returncode == 0, done.stderr
    # Without the site module, the editable install of this environment cannot lend its own C kernels.
    path = {"PYTHONPATH": ":".join([str(folder / "site"), *(entry for entry in sys.path if "site-packages" in entry)])}
    # Nor does Python then know of this environment, in which mpi4py would look for the MPI library.
    path["LD_LIBRARY_PATH"] = ":".join([f"{sys.prefix}/lib", *filter(None, [os.environ.get("LD_LIBRARY_PATH")])])
    done = run_python("-S", "-m", "mpirdmd", "demo", "-o", "modes.h5", cwd=folder, env=path, ranks=ranks)
    assert " 0.16332" in done.stdout, done.stderr
    assert mpirdmd.load(folder / "modes.h5").metadata["inputs"]["paths"][0].startswith(str(folder / "site"))
    return done.stdout, run_python("-S", "-m", "mpirdmd", "doctor", cwd=folder, env=path).stdout


@needs_tools
def test_from_a_git_url(source, tmp_path):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "-m", "sources"]):
        subprocess.run([*git, *command], cwd=source, check=True, capture_output=True)
    summary, doctor = demo_after_installing(f"git+{source.as_uri()}", tmp_path)
    assert "Kernels: C (" in summary and "Kernels:  C (" in doctor


@needs_tools
def test_a_wheel_that_is_built_from_the_source_archive(source, tmp_path):
    build = "import sys; from setuptools import build_meta; build_meta.build_sdist(sys.argv[1])"
    assert run_python("-c", build, tmp_path, cwd=source).returncode == 0
    assert run_python("-m", "pip", "wheel", *OFFLINE, *tmp_path.glob("*.tar.gz"), cwd=tmp_path).returncode == 0
    assert "Kernels: C (" in demo_after_installing(*tmp_path.glob("*abi3*.whl"), tmp_path, ranks=2)[0]


def test_with_no_compiler(source, tmp_path):
    summary, doctor = demo_after_installing(source, tmp_path, CC="/absent/cc", MPIRDMD_STRICT_BUILD="")
    assert "Kernels: NumPy (the compiled ones were not built)" in summary and "C compiler" in doctor
