"""The manual as a site. `make docs` builds it into build/site, and fails on any warning."""

from typing import Any

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

import mpirdmd
from mpirdmd.cli.arguments import parser

project, release = "mpirdmd", mpirdmd.__version__
author = copyright = "The mpirdmd developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"mpirdmd {release}"
myst_heading_anchors = 4  # so that links to sections work here as they do in the repository

# The docstrings give each argument's type in words, which are no targets for links.
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_param = napoleon_use_rtype = False
napoleon_use_ivar = True
# A name in backticks becomes a link if it is public. Most others are the names of arguments.
default_role = "py:obj"
nitpick_ignore_regex = [("py:obj", ".*"), ("py:class", ".*")]


class CommandHelp(SphinxDirective):
    """A section for each command, with the text of its --help."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()  # Sphinx cannot see when a flag changes
        commands = next(action.choices for action in parser()._actions if action.dest == "command")
        return [
            nodes.section(
                "",
                nodes.title(text=name),
                nodes.literal_block(text=command.format_help(), language="text"),
                ids=[f"command-{name}"],
            )
            for name, command in commands.items()
        ]


def setup(app: Any) -> None:
    app.add_directive("command-help", CommandHelp)
