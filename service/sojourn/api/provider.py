"""The company's OpenID Connect provider: its tokens, and its page for signing in."""

import base64
import hashlib
import re
import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any, get_args
from urllib.parse import quote_plus

import httpx2
import jwt

from sojourn.errors import ForbiddenError, UnauthorisedError, UnavailableError
from sojourn.runs.access import RESERVED, Caller
from sojourn.settings import Role, Settings

_TOKEN = re.compile(r"ey[\w-]+\.[\w-]+\.[\w-]*")
_ALGORITHMS = [*(f"{way}{bits}" for way in ("RS", "PS", "ES") for bits in (256, 384, 512)), "EdDSA"]
_PATIENCE = 5  # seconds
_CLOCK_SKEW = 30
_BETWEEN_FETCHES = 1  # so that tokens of unknown keys cannot flood the provider


def _unreachable() -> UnavailableError:
    return UnavailableError("the sign-on provider does not answer: try again")


def tokens_among(offered: Sequence[str]) -> list[str]:
    return [own for own in offered if _TOKEN.fullmatch(own)]


class Provider:
    def __init__(self, settings: Settings):
        self._settings = settings
        self._down_until = 0.0

    @cached_property
    def _about(self) -> dict[str, Any]:
        issuer = self._settings.oidc_issuer or ""
        address = issuer.rstrip("/") + "/.well-known/openid-configuration"
        try:
            about: dict[str, Any] = httpx2.get(address, timeout=_PATIENCE).raise_for_status().json()
        except (httpx2.HTTPError, ValueError):
            raise _unreachable() from None
        if about.get("issuer") != issuer:
            raise UnavailableError("the provider names another issuer than SOJOURN_OIDC_ISSUER")
        return about

    @cached_property
    def _keys(self) -> jwt.PyJWKClient:
        """They are fetched again every five minutes, and for a token of a key that is new."""
        address = self._about["jwks_uri"]
        return jwt.PyJWKClient(address, timeout=_PATIENCE, cooldown_duration=_BETWEEN_FETCHES)

    def _claims(self, token: str) -> dict[str, Any]:
        settings = self._settings
        try:
            return jwt.decode(
                token,
                self._keys.get_signing_key_from_jwt(token),
                _ALGORITHMS,
                {"require": ["exp", "sub"]},
                audience=[own for own in (settings.oidc_audience, settings.oidc_client_id) if own],
                issuer=settings.oidc_issuer,
                leeway=_CLOCK_SKEW,
            )
        except (jwt.PyJWKClientConnectionError, ValueError):
            raise _unreachable() from None
        except jwt.PyJWKClientError:
            raise UnauthorisedError("the token is signed with no key of the provider's") from None
        except jwt.PyJWTError as error:
            raise UnauthorisedError(f"the token is refused: {error}"[:200]) from None

    def caller(self, token: str) -> Caller:
        if time.monotonic() < self._down_until:
            raise _unreachable()
        try:
            claims, settings = self._claims(token), self._settings
        except UnavailableError:
            self._down_until = time.monotonic() + _PATIENCE
            raise
        if claims["sub"] in ("", *RESERVED) or not claims["sub"].isprintable():
            raise UnauthorisedError("the token's subject is not a name that a caller may have")
        given: Any = claims
        name = settings.oidc_roles_claim
        for step in [name] if name in claims else name.split("."):
            given = given.get(step) if isinstance(given, dict) else None
        names = (
            given.split() if isinstance(given, str) else given if isinstance(given, list) else []
        )
        meanings = settings.oidc_roles or {role: role for role in get_args(Role)}
        if not (roles := {role for own, role in meanings.items() if own in names}):
            raise ForbiddenError(f"the token's claim {name!r} gives no role of Sojourn's")
        return Caller(claims["sub"], ", ".join(sorted(roles)))

    def address_to_sign_in(self, back_to: str, state: str, verifier: str) -> str:
        """The `state` is also the token's nonce."""
        challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest())
        query = {
            "response_type": "code",
            "scope": "openid profile",
            "client_id": self._settings.oidc_client_id,
            "redirect_uri": back_to,
            "state": state,
            "nonce": state,
            "code_challenge": challenge.decode().rstrip("="),
            "code_challenge_method": "S256",
        }
        return str(httpx2.URL(self._about["authorization_endpoint"]).copy_merge_params(query))

    def token_for(self, code: str, back_to: str, state: str, verifier: str) -> str:
        client, secret = self._settings.oidc_client_id or "", self._settings.oidc_client_secret
        form = {"grant_type": "authorization_code", "code": code, "redirect_uri": back_to}
        try:
            answer = httpx2.post(
                self._about["token_endpoint"],
                data=form | {"client_id": client, "code_verifier": verifier},
                auth=(quote_plus(client), quote_plus(secret.get_secret_value()))
                if secret
                else None,
                timeout=_PATIENCE,
            ).json()
        except (httpx2.HTTPError, ValueError):
            raise _unreachable() from None
        token = str(answer.get("id_token"))
        if "id_token" not in answer or self._claims(token).get("nonce") != state:
            raise UnauthorisedError("the provider did not confirm the signing in")
        self.caller(token)
        return token
