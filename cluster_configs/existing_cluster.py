"""A scheduler that somebody else started, and that keeps running after us."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from .dask_settings import quiet_dask
from .errors import ClusterError
from .profile import Profile, unknown_setting

if TYPE_CHECKING:
    from distributed import Client, Security

_CONNECT_TIMEOUT_S = 10
_TLS_FILES = {"ca_file": "tls_ca_file", "cert": "tls_client_cert", "key": "tls_client_key"}


@contextmanager
def existing_cluster(profile: Profile) -> Iterator[Client]:
    """Join the scheduler and yield a client once it has a worker."""
    address = _address(profile)
    import dask.config
    from distributed import Client

    with dask.config.set(profile.dask_settings), quiet_dask():
        security = _security(profile, address)
        timeout_s = min(_CONNECT_TIMEOUT_S, profile.worker_timeout_s)
        try:
            client = Client(address, security=security, timeout=timeout_s, set_as_default=False)
        except (OSError, RuntimeError) as error:
            raise ClusterError(
                f"No Dask scheduler answered at {address}: {error.__cause__ or error}. Check the "
                "address, that the scheduler runs, and that both sides agree on TLS."
            ) from None
        try:
            advice = f"Start some with: dask worker {address} --nthreads 1 --nworkers auto\n"
            profile.wait_for_workers(lambda: len(client.nthreads()), 1, advice)  # type: ignore
            yield client
        finally:
            client.close()


def _address(profile: Profile) -> str:
    address = profile.address
    if profile.scheduler_file:
        file = profile.path(profile.scheduler_file)
        try:
            address = str(json.loads(file.read_text())["address"])
        except (OSError, ValueError, LookupError, TypeError):
            raise profile.refuse(
                f"{file} is no scheduler file. Make it with `dask scheduler --scheduler-file`."
            ) from None
    if address is None:
        raise profile.refuse("there is no address. Set it here, or give --scheduler ADDRESS.")
    scheme = "" if "://" in address else "tls://" if profile.tls else "tcp://"
    full = scheme + address.strip()
    try:
        parts = urlsplit(full)
        valid = parts.scheme in ("tcp", "tls", "ws", "wss") and parts.hostname and parts.port
    except ValueError:
        valid = False
    if not valid:
        raise ClusterError(
            f"{address!r} is no scheduler address. Give it as tcp://HOST:PORT or tls://HOST:PORT.",
            bad_input=True,
        )
    return full


def _security(profile: Profile, address: str) -> Security:
    """Take certificates from the profile, or else from Dask's own configuration."""
    from distributed import Security

    files = {}
    for key, value in profile.tls.items():
        if key not in _TLS_FILES:
            raise profile.refuse(unknown_setting(key, list(_TLS_FILES), "tls"))
        if not profile.path(value).is_file():
            raise profile.refuse(f"tls: {key} is {value!r}, which is no file. Correct the path.")
        files[_TLS_FILES[key]] = str(profile.path(value))
    encrypted = address.startswith(("tls://", "wss://"))
    if files and not encrypted:
        raise profile.refuse(f"tls is set, but {address} is not encrypted. Start it with tls://.")
    security = Security(**files)
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise profile.refuse(f"the TLS files cannot be used: {error}. Give PEM files.") from None
    if encrypted and context is None:
        raise ClusterError(
            f"{address} needs certificates. Set ca_file, cert and key under `tls` in a profile "
            "of kind scheduler, and give that with --cluster.",
            bad_input=True,
        )
    return security
