"""Self-contained pages. All text is escaped here, unless it is already `Markup`."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from ifms_range.excerpts import one_line

_BANNER, _TITLE_WITHIN_BYTES = "banner", 2**15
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
.wide { max-width: 92rem; }
#controls { position: sticky; top: 0; z-index: 1002; background: #fff; margin-top: 1.6rem;
            padding: .3rem 0; border-bottom: 1px solid #d8dee4; }
#passes th { cursor: pointer; }
#passes td:last-child { white-space: normal; min-width: 16rem; }
th[aria-sort=ascending]::after { content: " \\25b2"; }
th[aria-sort=descending]::after { content: " \\25bc"; }
input { font: inherit; width: 20rem; max-width: 100%; padding: .2rem .4rem; }
pre { background: #f3f5f7; padding: .5rem .8rem; margin: .3rem 0; }
@page { margin: 15mm; }
@media print { body { margin: 0; max-width: none; font-size: 10pt; }
               .scroll { overflow: visible; font-size: 6.5pt; }
               .wide .scroll td { white-space: normal; padding-right: .4rem; }
               #passes td { white-space: nowrap; }
               #passes th { white-space: normal; padding-right: .4rem; }
               #passes td:last-child { min-width: 8rem; }
               #controls { position: static; break-after: avoid; }
               input, button, .hint, .modebar { display: none !important; } }
"""


class Markup(str):
    """HTML made by this module."""


def _escaped(content: object) -> str:
    return content if isinstance(content, Markup) else escape(one_line(content))


def tag(name: str, *children: object, **attributes: str) -> Markup:
    """An attribute's trailing underscore is dropped, for `class_`."""
    listed = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    inner = "".join(map(_escaped, children))
    return Markup(f"<{name}{listed}>" + ("" if name in ("img", "input") else f"{inner}</{name}>\n"))


def bullets(items: Iterable[object]) -> Markup:
    return tag("ul", *(tag("li", item) for item in items))


def facts(pairs: Iterable[tuple[str, object]]) -> Markup:
    return tag("table", *(tag("tr", tag("th", name), tag("td", value)) for name, value in pairs))


def table(
    heading: Sequence[str],
    rows: Iterable[Sequence[object]],
    numbers: range,
    shown: int | None = None,
) -> Markup:
    """Rows beyond the first `shown` are hidden, for a script to bring out."""

    def row(cell: str, values: Sequence[object], is_hidden: bool = False) -> str:
        cells = (
            f"<{cell}{' class=number' if i in numbers else ''}>{_escaped(v)}</{cell}>"
            for i, v in enumerate(values)
        )
        return f"<tr{' hidden' if is_hidden else ''}>{''.join(cells)}</tr>\n"

    body = "".join(
        row("td", values, shown is not None and i >= shown) for i, values in enumerate(rows)
    )
    return tag(
        "div",
        tag("table", tag("thead", Markup(row("th", heading))), tag("tbody", Markup(body))),
        class_="scroll",
    )


def figure(title: str, png: bytes, caption: str) -> Markup:
    image = tag("img", src="data:image/png;base64," + base64.b64encode(png).decode(), alt=title)
    return tag("section", tag("h2", title), tag("p", caption, class_="note"), image)


def page(title: str, signature: str, body: Iterable[Markup], scripts: Sequence[str] = ()) -> bytes:
    """Whatever its scripts might try, the page may load nothing."""
    policy = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'"
    policy += "; script-src 'unsafe-inline' 'unsafe-eval'" if scripts else ""
    width = "wide" if scripts else ""
    ending = [tag("p", signature, class_="note"), *(tag("script", Markup(s)) for s in scripts)]
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<meta name="generator" content="{escape(signature)}">\n'
        f"{tag('title', title)}<style>{_STYLE}</style>\n</head>\n"
        f"{tag('body', tag('h1', title), *body, *ending, class_=width)}</html>\n"
    ).encode()


def with_banner(content: bytes, words: str) -> bytes:
    """A page with a warning just under its title."""
    banner = tag("p", words, id=_BANNER, class_="verdict suspect").encode()
    return content.replace(b"</h1>\n", b"</h1>\n" + banner, 1)


def has_banner(path: Path) -> bool:
    with open(path, "rb") as file:
        return f'<p id="{_BANNER}"'.encode() in file.read(_TITLE_WITHIN_BYTES)
