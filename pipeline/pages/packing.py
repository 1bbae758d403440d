"""Text as the page carries it until it is needed."""

import base64
import gzip
import hashlib


def packed(text: str) -> str:
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def script_hash(script: str) -> str:
    """Return how a content security policy names the one script that it allows."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
