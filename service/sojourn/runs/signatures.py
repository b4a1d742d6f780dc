"""Statements signed with a key that is kept outside the database: JSON Web Tokens, by Ed25519."""

import time
from pathlib import Path
from typing import Any

import jwt
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from sojourn.errors import ConflictError, InvalidRequestError
from sojourn.settings import Settings
from sojourn.store.engines import create_private

FILE = "signature.jwt"
"""In a bundle or an archive."""
_ALGORITHM = "EdDSA"
_PEM = serialization.Encoding.PEM


def create_key(path: Path) -> str:
    """Writes the private key, and gives the public one."""
    if path.exists() or not path.parent.is_dir():
        raise ConflictError(f"{path} must be a new file, in a folder that exists")
    key = Ed25519PrivateKey.generate()
    create_private(path)
    path.write_bytes(
        key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    public = key.public_key().public_bytes(_PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    return public.decode()


def sign(settings: Settings, **statement: str) -> str | None:
    """None where no key is set."""
    if not (path := settings.signing_key_file):
        return None
    try:
        key: Any = serialization.load_pem_private_key(path.read_bytes(), None)
        return jwt.encode(statement | {"iat": int(time.time())}, key, _ALGORITHM)
    except (OSError, ValueError, TypeError, UnsupportedAlgorithm, jwt.InvalidKeyError):
        raise ConflictError(
            "SOJOURN_SIGNING_KEY_FILE cannot be read as an Ed25519 private key"
        ) from None


def statement_of(signed: str, public_key: bytes) -> dict[str, Any]:
    try:
        return jwt.decode(signed.strip(), public_key, [_ALGORITHM], {"verify_iat": False})
    except (ValueError, TypeError, UnsupportedAlgorithm, jwt.InvalidKeyError):
        raise InvalidRequestError("the public key is not an Ed25519 key, as PEM") from None
    except jwt.InvalidTokenError:
        raise InvalidRequestError("it was not signed with that key, or has been edited") from None


def require(signed: bytes | None, public_key: bytes, **statement: str) -> None:
    if signed is None:
        raise InvalidRequestError("it is not signed")
    said = statement_of(signed.decode(errors="replace"), public_key)
    if any(said.get(name) != value for name, value in statement.items()):
        raise InvalidRequestError("it has been edited since it was signed")
