"""From the path or URL that a user gives to the folder that it stands for."""

import os
import re
from pathlib import Path

from ..errors import InputError
from .files import Folder

# pathlib makes "s3:/bucket" of "s3://bucket".
_URL = re.compile(r"(s3):/+(.*)|([a-z][a-z0-9+]+)://(.*)", re.DOTALL | re.IGNORECASE)


def folder_at(place: str | os.PathLike[str] | Folder) -> Folder:
    if isinstance(place, Folder):
        return place
    if url := _URL.fullmatch(str(place)):
        return _at_url((url[1] or url[3]).lower(), url[2] or url[4] or "")
    return Folder(str(Path(place).expanduser().resolve()))


def _at_url(scheme: str, rest: str) -> Folder:
    from .remote import RemoteFolder

    if scheme == "file":
        return folder_at(rest)
    names = [name for name in rest.split("/") if name]
    if scheme != "s3" or len(names) < 2:
        raise InputError(
            f"{scheme}://{rest} is no place for a store. Give a path, or s3://BUCKET/NAME.zarr."
        )
    return RemoteFolder(f"s3://{'/'.join(names)}")
