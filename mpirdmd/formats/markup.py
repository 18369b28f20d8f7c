"""Parse the XML index of a series, such as a .pvd or an .xdmf file, even if its solver has not yet closed it."""

import codecs
import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ..model import limits

_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_text(path: str) -> str:
    """Read a file in the encoding that it marks or declares, else as UTF-8, else in the code page of Windows."""
    with open(path, "rb") as file:
        content = file.read()
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([-\w]+)""", content)
    marked = [encoding for mark, encoding in _MARKS.items() if content.startswith(mark)]
    encoding = marked[0] if marked else declared[1].decode() if declared else "utf-8"
    try:
        return codecs.getincrementaldecoder(encoding)().decode(content)  # the last letter may be half written
    except (UnicodeError, LookupError):
        return content.decode("cp1252", errors="replace")


def parse_xml(path: str) -> tuple[Element, list[Element]]:
    """Return the root, and the elements that the file leaves open because it ends early, from the outside in.

    Tags lose the prefixes of their namespaces, which writers often fail to declare.
    """
    builder, parser = TreeBuilder(), expat.ParserCreate()
    roots: list[Element] = []
    unclosed: list[Element] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        unclosed.append(builder.start(tag.rpartition(":")[2], attributes))
        limits.NESTING.check(len(unclosed), path)
        roots.extend(unclosed[len(roots) : 1])

    def end(_: str) -> None:
        builder.end(unclosed.pop().tag)

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, builder.data
    text = read_text(path).lstrip().rstrip("\0\x1a")
    try:
        parser.Parse(text, False)
    except expat.ExpatError as error:
        raise ValueError(f"its XML is faulty ({error})") from None
    if not roots:
        raise ValueError("it holds no XML" if text else "the file is empty")
    return roots[0], unclosed
