"""A folder of CURVE keys, as ZeroMQ certificates: `NAME.key` is public, `NAME.key_secret` not."""

import os
import struct
from pathlib import Path

import zmq
from zmq.auth.certs import create_certificates, load_certificate
from zmq.utils import z85

BROKER_PUBLIC = "broker.key"
BROKER_SECRET = "broker.key_secret"
CLIENT_SECRET = "client.key_secret"


class BadKey(Exception):
    """A key file is missing or damaged."""


def create(folder: Path) -> None:
    """Write a key pair for the broker and one for a client, which only their owner can read."""
    mask = os.umask(0o077)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("broker", "client"):
            create_certificates(folder, name)
    finally:
        os.umask(mask)


def load_public(file: Path) -> bytes:
    return _load(file)[0]


def load_pair(file: Path) -> tuple[bytes, bytes]:
    """The public key and the secret one."""
    public, secret = _load(file)
    if secret is None or not _is_key(secret) or zmq.curve_public(secret) != public:
        raise BadKey(f"{file} holds no secret key that goes with its public key")
    return public, secret


def _load(file: Path) -> tuple[bytes, bytes | None]:
    if not file.is_file():
        raise BadKey(f"{file} is missing: gt-tsch run --keys DIR makes the keys in a new DIR")
    try:
        public, secret = load_certificate(file)
    except OSError as error:
        raise BadKey(f"cannot read {file}: {error.strerror}") from None
    except (ValueError, IndexError):
        public, secret = b"", None
    if not _is_key(public):
        raise BadKey(f"{file} is not a ZeroMQ certificate")
    return public, secret


def _is_key(text: bytes) -> bool:
    """Whether this is a key in Z85, which can also spell numbers that do not fit four bytes."""
    try:
        return len(z85.decode(text)) == 32
    except (ValueError, KeyError, struct.error):
        return False
