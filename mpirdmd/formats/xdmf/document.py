"""The elements of an XDMF file, with its includes and references followed."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from xml.etree.ElementTree import Element

from ...model import limits
from ..markup import parse_xml
from ..store import read_errors

_STEP = re.compile(r"""(//?)\s*([\w*]+)((?:\[(?:"[^"]*"|'[^']*'|[^]"'])*\])*)""")
_PREDICATE = re.compile(r"""\[((?:"[^"]*"|'[^']*'|[^]"'])*)\]""")
_TEST = re.compile(r"""self::(\w+)|@(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")


class Document:
    """One XML file. `unclosed` has the elements that it leaves open, if a solver is still writing it."""

    def __init__(self, path: str, others: dict[str, "Document"] | None = None) -> None:
        self.path, self._others = path, {} if others is None else others
        self._others[path] = self
        with read_errors(path):
            root, self.unclosed = parse_xml(path)
        self._top = Element("")
        self._top.append(root)
        self.root, self.select = Node(root, self), cache(self._select)

    @property
    def is_cut_short(self) -> bool:
        """Whether this file ends early, or one that it was found to include."""
        return any(document.unclosed for document in self._others.values())

    @cached_property
    def last_offsets(self) -> dict[str, int]:
        """Where the last array begins, for each binary file whose DataItems state that."""
        items = (Node(element, self) for element in self.root.element.iter("DataItem"))
        return dict(sorted((item.text, int(item.get("Seek"))) for item in items if item.get("Seek").isdecimal()))

    def beside(self, name: str) -> str:
        """Find a file that this one names. One that has moved here from another machine is found by its last part."""
        folder, portable = os.path.dirname(self.path), name.replace("\\", "/")
        options = [name, portable, *([os.path.basename(portable)] if re.match(r"/|\w:/", portable) else [])]
        paths = [os.path.join(folder, option) for option in options]
        return os.path.normpath(next(filter(os.path.exists, paths), paths[0]))

    def other(self, name: str) -> "Document":
        path = self.beside(name)
        return self._others.get(path) or Document(path, self._others)

    def _select(self, pointer: str) -> list["Node"]:
        """Find what an XPointer means. ElementTree's XPath lacks the forms that FEniCS and meshio write."""
        path = pointer.strip()
        if numbered := re.fullmatch(r"element\(((?:/\d+)+)\)", path):
            path = re.sub(r"\d+", r"*[\g<0>]", numbered[1])
        elif wrapped := re.fullmatch(r"xpointer\((.*)\)", path, re.DOTALL):
            path = wrapped[1].strip()
        path = path if path.startswith("/") else f"/{path}"
        if _STEP.sub("", path):
            raise ValueError(f"the pointer '{pointer}' is not understood")
        found = [self._top]
        for slashes, tag, predicates in _STEP.findall(path):
            parents = dict.fromkeys(inner for outer in found for inner in outer.iter()) if slashes == "//" else found
            found = [child for parent in parents for child in _matching(parent, tag, predicates)]
        if not found:
            raise ValueError(f"it has nothing at '{pointer}'")
        return [Node(element, self) for element in found]


def _matching(parent: Element, tag: str, predicates: str) -> list[Element]:
    """Keep the children that have a tag, and that pass tests such as [1], [@Name='a'] and [self::A or self::B]."""
    children = [child for child in parent if tag in ("*", child.tag)]
    for predicate in _PREDICATE.findall(predicates) if children else ():
        if predicate.strip().isdigit():
            children = children[int(predicate) - 1 : int(predicate)]
            continue
        joints = set(_TEST.sub(" ", predicate).split())
        if joints not in (set(), {"or"}, {"and"}):
            raise ValueError(f"the test [{predicate}] is not understood")
        tests, joined = _TEST.findall(predicate), any if "or" in joints else all
        children = [
            child
            for child in children
            if joined(child.tag == own if own else child.get(key) == a + b for own, key, a, b in tests)
        ]
    return children


@dataclass(frozen=True)
class Node:
    """An element, and the file that its paths and pointers start from."""

    element: Element
    document: Document

    def get(self, *keys: str) -> str:
        """Return the first of these attributes that is there, in whatever case, or else ""."""
        attributes = {key.lower(): value for key, value in self.element.items()}
        return next((attributes[key.lower()].strip() for key in keys if key.lower() in attributes), "")

    def word(self, *keys: str) -> str:
        """Return an attribute that is one of XDMF's keywords, in lower case."""
        return self.get(*keys).lower()

    @property
    def text(self) -> str:
        return "".join(self.element.itertext()).strip()

    def children(self, tag: str) -> list["Node"]:
        """List the elements of a kind within this one, with includes and references replaced by what they mean."""
        nodes = (node for child in self.element for node in Node(child, self.document)._resolved(0))
        return [node for node in nodes if node.element.tag == tag]

    def child(self, tag: str) -> "Node":
        if not (found := self.children(tag)):
            raise ValueError(f"a {self.element.tag} has no {tag}")
        return found[0]

    def _resolved(self, depth: int) -> Iterator["Node"]:
        limits.NESTING.check(depth, self.document.path)
        if self.element.tag == "include":
            document = self.document.other(self.get("href")) if self.get("href") else self.document
            targets = document.select(self.get("xpointer")) if self.get("xpointer") else [document.root]
        elif reference := self.get("Reference"):
            targets = self.document.select(self.text if reference.upper() == "XML" else reference)[:1]
        else:
            yield self
            return
        for target in targets:
            yield from target._resolved(depth + 1)
