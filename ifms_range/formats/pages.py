"""Self-contained HTML pages, from the templates in `ifms_range/templates`."""

import re
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from ifms_range.excerpts import one_line
from ifms_range.version import SIGNATURE

_BANNER = Markup('<p id="banner" class="verdict suspect">{}</p>\n')
_TITLE_WITHIN_BYTES = 2**15


def with_code(text: str) -> Markup:
    """Return the text as HTML, with what stands between a pair of backticks set as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(one_line(text)))))


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("ifms_range"),
    autoescape=True,
    finalize=lambda value: value if isinstance(value, Markup) else one_line(value),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters["with_code"] = with_code
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


def render(template: str, **values: object) -> bytes:
    """Fill a template. Text is escaped, and its control characters are made visible."""
    return _TEMPLATES.get_template(template).render(values, signature=SIGNATURE).encode()


def with_banner(page: bytes, warning: str) -> bytes:
    """Return the page with a warning just under its title."""
    return page.replace(b"</h1>\n", b"</h1>\n" + _BANNER.format(warning).encode(), 1)


def has_banner(path: Path) -> bool:
    with open(path, "rb") as file:
        return b'<p id="banner"' in file.read(_TITLE_WITHIN_BYTES)
