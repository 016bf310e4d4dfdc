"""The secrets of one run: its TLS key, and its dashboard's address with the token.

Whoever can talk to a Dask scheduler can run code as its owner.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

LOOPBACK = "127.0.0.1"


def key_file_in(folder: Path) -> Path:
    return folder / "private" / "key.pem"


def address_file_in(folder: Path) -> Path:
    return folder / "private" / "dashboard"


def write_secret(path: Path, secret: bytes) -> None:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(secret)


@contextmanager
def temporary_key(folder: Path) -> Iterator[Path]:
    path = key_file_in(folder)

    def clear() -> None:
        shutil.rmtree(path.with_name("dask-scratch-space"), ignore_errors=True)
        with suppress(OSError):
            path.unlink(missing_ok=True)
            address_file_in(folder).unlink(missing_ok=True)
            path.parent.rmdir()

    clear()
    path.parent.mkdir(mode=0o700, exist_ok=True)
    try:
        write_secret(path, _key_and_certificate())
        yield path
    finally:
        clear()


def security_from(key_file: Path) -> Any:
    """Dask's settings under which each end of a connection must prove that it has the key."""
    from distributed import Security

    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": str(key_file) for role in roles for part in ("key", "cert")}
    return Security(require_encryption=True, tls_ca_file=str(key_file), **files)


def _key_and_certificate() -> bytes:
    # Security.temporary() takes tenths of a second over an RSA key, and its certificate is
    # not yet valid on a node whose clock is behind.
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "ergm-pipeline")])
    now = datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=365))
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return private + certificate.public_bytes(pem)
