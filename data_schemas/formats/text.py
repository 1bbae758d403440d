"""Text as people save it: UTF-8, UTF-16, UTF-32 or the Western Windows code page."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import Finding, InputError
from ..limits import MAX_TEXT_BYTES, check_limit

# UTF-32's little-endian mark starts with that of UTF-16, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGE = "cp1252"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report a failure of the file system as bad input."""
    try:
        yield
    except OSError as error:
        problem = f"cannot be read: {error.strerror or error}"
        raise InputError(Finding(problem, "Check the path", file=str(path))) from None


def head_bytes(path: Path, size: int = 65536) -> bytes:
    """Return the start of a file, and nothing for a folder or a device."""
    with reading(path):
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(size)


def head_text(path: Path, size: int = 65536) -> str:
    """Return the start of a file as text, whatever it holds, to recognise its format by."""
    head = head_bytes(path, size)
    return head.decode(marked_encoding(head) or "utf-8", errors="replace")


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a byte-order mark or the pattern of zero bytes shows."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2], head[1:200:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return None


def decode(data: bytes, file: str, encoding: str | None = None) -> tuple[str, str]:
    """Return the text and its encoding. `encoding` holds for a file that marks none."""
    stated = marked_encoding(data[:200]) or encoding
    line = 1
    for candidate in (stated,) if stated else ("utf-8", CODE_PAGE):
        try:
            return data.decode(candidate), candidate
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            # UTF-8 with a stray byte would pass for Windows-1252, with all its accents garbled.
            if not data[: error.start].isascii() and candidate == "utf-8":
                stated = "UTF-8, though it starts so"
                break
    problem = f"is not text in {stated or 'UTF-8, UTF-16 or Windows-1252'}"
    raise InputError(Finding(problem, "Save it as UTF-8", code="encoding", file=file, row=line))


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Return a file's text, with every line ending as a newline."""
    with reading(path):
        if path.exists() and not path.is_file():
            raise InputError(Finding("is not a regular file", "Name a file", file=str(path)))
        check_limit(path, path.stat().st_size, max_bytes, "bytes")
        text, _ = decode(path.read_bytes(), str(path))
    # Some DOS tools end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
