"""XML from a user's file, within limits. No entity is expanded, and nothing outside is fetched.

Each function raises ValueError in words fit for a user.
"""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from xml.etree.ElementTree import Element, TreeBuilder
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from otdoa_app.formats import limits
from otdoa_app.formats.text import decode

_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]{1,40})[\"']")

OnStart = Callable[[str, dict[str, str]], object]


class _Walker(ContentHandler):
    """Passes elements on by their local names, since writers are careless with namespaces."""

    def __init__(self, on_start: OnStart, builder: TreeBuilder | None) -> None:
        super().__init__()
        self._on_start, self._builder = on_start, builder
        self.open: list[str] = []
        self._count = 0

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self.open.append(name.rpartition(":")[2])
        self._count += 1
        if len(self.open) > limits.MAX_XML_DEPTH:
            raise ValueError(f"its XML is nested deeper than the limit of {limits.MAX_XML_DEPTH}")
        if self._builder and self._count > limits.MAX_XML_ELEMENTS:
            raise ValueError(f"it has over {limits.MAX_XML_ELEMENTS:,} XML elements; split it")
        self._on_start(self.open[-1], dict(attrs.items()))

    def endElement(self, name: str) -> None:
        tag = self.open.pop()
        if self._builder:
            self._builder.end(tag)

    def characters(self, content: str) -> None:
        if self._builder:
            self._builder.data(content)


class CutOffError(ValueError):
    """The document ends early. `tree` has what came before its end."""

    def __init__(self, tree: Element) -> None:
        super().__init__("its XML is cut off; copy or export it again")
        self.tree = tree


def is_xml(data: bytes) -> bool:
    return bool(re.match(r"\s*<[?!a-zA-Z]", decode(data[:256])[0]))


def parse_xml(data: bytes) -> Element:
    """The document's root. Tags have no namespace and no prefix."""
    builder = TreeBuilder()
    walker = _Walker(builder.start, builder)
    if _walk(data, walker):
        return builder.close()
    for tag in reversed(walker.open):
        builder.end(tag)
    raise CutOffError(builder.close())


def scan_xml(data: bytes, on_start: OnStart) -> None:
    """Check a document, and show each element's name and attributes, without keeping a tree."""
    if not _walk(data, _Walker(on_start, None)):
        raise ValueError("its XML is cut off; copy or export it again")


def _walk(data: bytes, walker: _Walker) -> bool:
    """False if the document ends inside an element."""
    from defusedxml import DefusedXmlException, expatreader

    parser = expatreader.create_parser()
    parser.setContentHandler(walker)
    fed = False
    try:
        parser.feed(_text(data).strip("\ufeff \t\r\n\0"))
        fed = True
        parser.close()
    except DefusedXmlException:
        raise ValueError("its XML has entities or outside references; remove its DOCTYPE") from None
    except SAXParseException as error:
        if fed and walker.open:
            return False
        cause = f"{error.getMessage()} at line {error.getLineNumber()}"
        raise ValueError(f"its XML is not well formed ({cause}); export it again") from None
    return True


def _text(data: bytes) -> str:
    """The parser itself reads none of East Asia's code pages."""
    text, guessed = decode(data)
    if guessed and (declared := _DECLARED_ENCODING.match(data)):
        with suppress(LookupError, ValueError):
            return data.decode(codecs.lookup(declared[1].decode()).name)
    return text
