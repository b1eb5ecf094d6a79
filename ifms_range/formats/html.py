"""Self-contained pages. All text is escaped here, unless it is already `Markup`."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from ifms_range.formats.text import one_line

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 62rem; margin: 1.5rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.1rem; margin: 1.6rem 0 .3rem; break-after: avoid; }
p { margin: .3rem 0; }
p, li, td { overflow-wrap: anywhere; }
ul { margin: .3rem 0; padding-left: 1.3rem; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .22rem .8rem .22rem 0;
         border-bottom: 1px solid #d8dee4; }
th, .scroll td { white-space: nowrap; }
.number { text-align: right; }
.scroll { overflow-x: auto; font-size: .85em; }
img { width: 100%; height: auto; }
section, tr { break-inside: avoid; }
.note { color: #57606a; font-size: .9rem; }
.verdict { margin: .8rem 0; padding: .55rem .8rem; border-left: .35rem solid; font-weight: 600; }
.good { border-color: #1a7f37; background: #eaf7ed; }
.check { border-color: #b26b00; background: #fff6e0; }
.suspect { border-color: #c1272d; background: #fdeeee; }
@page { margin: 15mm; }
@media print { body { margin: 0; max-width: none; font-size: 10pt; }
               .scroll { overflow: visible; font-size: 6.5pt; } }
"""


class Markup(str):
    """HTML made by this module."""


def tag(name: str, *children: object, **attributes: str) -> Markup:
    """An attribute's trailing underscore is dropped, for `class_`."""
    listed = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    inner = "".join(c if isinstance(c, Markup) else escape(one_line(c)) for c in children)
    return Markup(f"<{name}{listed}>" + ("" if name == "img" else f"{inner}</{name}>\n"))


def bullets(items: Iterable[object]) -> Markup:
    return tag("ul", *(tag("li", item) for item in items))


def facts(pairs: Iterable[tuple[str, object]]) -> Markup:
    return tag("table", *(tag("tr", tag("th", name), tag("td", value)) for name, value in pairs))


def table(heading: Sequence[str], rows: Iterable[Sequence[object]], numbers: range) -> Markup:
    def row(cell: str, values: Sequence[object]) -> Markup:
        return tag(
            "tr",
            *(
                tag(cell, v, class_="number" if i in numbers else "text")
                for i, v in enumerate(values)
            ),
        )

    body = tag("tbody", *(row("td", values) for values in rows))
    return tag("div", tag("table", tag("thead", row("th", heading)), body), class_="scroll")


def figure(title: str, png: bytes, caption: str) -> Markup:
    image = tag("img", src="data:image/png;base64," + base64.b64encode(png).decode(), alt=title)
    return tag("section", tag("h2", title), tag("p", caption, class_="note"), image)


def page(title: str, signature: str, body: Iterable[Markup]) -> bytes:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy"'
        " content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f'<meta name="generator" content="{escape(signature)}">\n'
        f"{tag('title', title)}<style>{_STYLE}</style>\n</head>\n"
        f"{tag('body', tag('h1', title), *body, tag('p', signature, class_='note'))}</html>\n"
    ).encode()
