"""The dashboard's Content-Security-Policy headers: what a browser may load and run."""

import base64
import hashlib
import re
from functools import cache

from densecast_service.dashboard.files import PLOTLY, load_file

# A report needs inline scripts, so its frame gets an origin of its own, far from the key, and no network.
FRAME_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)


@cache
def page_policy() -> str:
    # plotly sets `style` attributes, and draws a heat map as a data URL.
    return (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_plotly_sheets()}; "
        "style-src-attr 'unsafe-inline'; img-src 'self' data:; connect-src 'self'; frame-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )


def _plotly_sheets() -> str:
    """plotly adds an empty sheet that it fills by script, and one for maps that stands in its source."""
    literals = re.findall(rb"\.textContent='((?:[^'\\]|\\.)+)'", load_file(PLOTLY).content)
    sheets = [b"", *(re.sub(rb"\\(.)", rb"\1", literal) for literal in literals)]
    digests = (hashlib.sha256(sheet).digest() for sheet in sheets)
    return " ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)
