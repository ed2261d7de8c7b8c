"""HTML pages that are one file and need no network."""

import base64
from functools import cache

import jinja2

from spicegen.units import quantity
from spicegen.version import VERSION


def render_page(template: str, **values: object) -> str:
    """The page `template` (a file name in `pages/`) with `values` filled in, escaped as text."""
    return _environment().get_template(template).render(values)


def data_uri(data: bytes, kind: str) -> str:
    """`data` as an address for `src` or `href`; `kind` is its media type, such as `image/png`."""
    return f"data:{kind};base64,{base64.b64encode(data).decode('ascii')}"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("spicegen.report", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals["version"] = VERSION
    environment.filters.update(data_uri=data_uri, quantity=quantity)
    return environment
