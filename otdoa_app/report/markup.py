"""HTML and XML built so that a string is text unless this module made it."""

from collections.abc import Iterable
from html import escape

from otdoa_app.report.text import printable

#: The elements of HTML in use here that have no end tag.
_VOID_TAGS = ("meta", "input")


class Markup(str):
    """Finished markup, which is not escaped again."""

    __slots__ = ()


Content = str | Iterable["Content"] | None


def join(*content: Content) -> Markup:
    return Markup("".join(map(_markup, content)))


def element(tag: str, /, *content: Content, **attributes: str | float | None) -> Markup:
    """`class_` stands for `class`, and `aria_label` for `aria-label`."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(printable(str(value)))}"'
        for name, value in attributes.items()
        if value is not None
    )
    if tag in _VOID_TAGS:
        return Markup(f"<{tag}{written}>")
    return Markup(f"<{tag}{written}>{join(*content)}</{tag}>")


def lines(content: Iterable[Content]) -> Markup:
    """Each part on a line of its own."""
    return Markup("\n" + "".join(f"{join(part)}\n" for part in content if part))


def xml_document(root: Markup) -> str:
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}\n'


def _markup(content: Content) -> str:
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return escape(printable(content), quote=False)
    return "" if content is None else join(*content)
