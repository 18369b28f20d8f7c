"""Each page's `sh` blocks run in order, and then its `python` blocks as one program on two ranks.

Blocks that install or submit something are marked `bash`, and do not run here.
"""

import inspect
import os
import re
import sys
from pathlib import Path

import pytest
from support import ROOT, run_python, start

import mpirdmd
from mpirdmd.cli.arguments import parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    for name in ("mpirdmd", "docs"):
        (tmp_path / name).symlink_to(ROOT / name)
    path = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]), "MPIEXEC_TIMEOUT": "100"}
    shell = start(["bash", "-exc", blocks(page, "sh")], path, cwd=tmp_path)
    trace = shell.communicate(timeout=250)[1]
    assert shell.returncode == 0, trace
    done = run_python("-m", "mpi4py", "-c", blocks(page, "python"), ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_every_public_name_and_setting_is_listed():
    words = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text()))
    public = [getattr(mpirdmd, name) for name in mpirdmd.__all__]
    classes = [kind for kind in public if inspect.isclass(kind) and not issubclass(kind, Exception)]
    members = {name for kind in classes for name in dir(kind)} - set(dir(list))
    settings = [
        name for function in filter(inspect.isfunction, public) for name in inspect.signature(function).parameters
    ]
    commands = next(action.choices for action in parser()._actions if action.dest == "command")
    assert {name for name in (*mpirdmd.__all__, *members, *settings, *commands) if name[0] != "_"} - words == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_page_names_a_folder_outside_the_clone(page):
    assert not re.findall(r"\.\./(?!docs|README)\w+", page.read_text())
