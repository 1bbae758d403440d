"""Text as the page carries it until it is needed."""

import base64
import gzip
import hashlib
from functools import cache
from importlib.resources import files


def packed(text: str) -> str:
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


@cache
def plotly_script() -> tuple[str, str]:
    """Return Plotly's JavaScript packed, and its hash. Importing Plotly for it would be slow."""
    script = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    return packed(script), script_hash(script)


def script_hash(script: str) -> str:
    """Return how a content security policy names the one script that it allows."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
