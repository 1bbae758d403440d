"""Throw-away certificates, since a scheduler on a network runs the code of whoever reaches it."""

from pathlib import Path


def one_run_settings(folder: Path | None = None) -> dict[str, object]:
    """Return Dask settings with a new key, in files in `folder` or else as text."""
    from distributed import Security

    made = Security.temporary()
    cert, key = str(made.tls_ca_file), str(made.tls_worker_key)  # type: ignore
    if folder:
        (folder / "cert.pem").write_text(cert)
        (folder / "key.pem").write_text(key)
        cert, key = str(folder / "cert.pem"), str(folder / "key.pem")
    settings: dict[str, object] = {"require-encryption": True, "tls.ca-file": cert}
    for role in ("scheduler", "worker", "client"):
        settings |= {f"tls.{role}.cert": cert, f"tls.{role}.key": key}
    return {f"distributed.comm.{name}": value for name, value in settings.items()}
