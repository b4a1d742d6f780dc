"""Signing in to the pages and out of them. The guard checks the cookie, as it would any key."""

import re
import secrets
from urllib.parse import quote, unquote

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from sojourn.api.bodies import FormTexts
from sojourn.api.common import go_to, page_of
from sojourn.api.pages import PageRoute
from sojourn.api.prefix import root
from sojourn.api.provider import Provider
from sojourn.errors import NotFoundError, SojournError, UnauthorisedError

router = APIRouter(route_class=PageRoute, include_in_schema=False)

COOKIE = "sojourn_key"
_PENDING = "sojourn_signing_in"
_PENDING_SECONDS = 600
_LONGEST_COOKIE = 4_000
_OF_PROGRAMS = re.compile(r"/v1/.*|/metrics|/health.*")
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]{0,2000}")


def is_a_page(request: Request, path: str) -> bool:
    return "text/html" in request.headers.get("accept", "") and not _OF_PROGRAMS.fullmatch(path)


def _form(request: Request, following: str, error: SojournError | None, status: int) -> Response:
    values = {
        "next": following,
        "problem": error and error.problem(),
        "has_provider": bool(request.app.state.service.settings.oidc_client_id),
    }
    return page_of("sign_in", values, status)


def refusal(request: Request, path: str, error: SojournError) -> Response:
    if error.status != 401:
        return page_of("problem", {"problem": error.problem()}, error.status)
    query = f"?{request.url.query}" if request.url.query else ""
    following = quote(path) + query if request.method == "GET" else "/"
    page = _form(request, following, error if COOKIE in request.cookies else None, error.status)
    page.headers["WWW-Authenticate"] = "Bearer"
    page.delete_cookie(COOKIE, root.get() or "/")
    return page


def _is_secure(request: Request) -> bool:
    return "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))


def _signed_in(request: Request, key: str, path: str) -> Response:
    """Until the browser is closed. No script reads the cookie, and no other site sends it."""
    answer = go_to(path if _OWN_PATH.fullmatch(path) else "/")
    secure = _is_secure(request)
    answer.set_cookie(COOKIE, key, path=root.get() or "/", secure=secure, httponly=True)
    return answer


@router.get("/sign-in")
def sign_in_page(request: Request) -> Response:
    return _form(request, "/", None, 200)


@router.post("/sign-in")
def sign_in(request: Request, texts: FormTexts) -> Response:
    key = re.sub(r"[^!-~]", "", texts.get("key", ""))[:_LONGEST_COOKIE]
    return _signed_in(request, key or "none", texts.get("next", "/"))


def _provider(request: Request) -> tuple[Provider, str]:
    """With the address to which it sends people back."""
    if not request.app.state.service.settings.oidc_client_id:
        raise NotFoundError("no provider is set up for signing in")
    scheme = "https" if _is_secure(request) else "http"
    return request.app.state.provider, f"{scheme}://{request.url.netloc}{root.get()}/sign-in/return"


@router.get("/sign-in/provider")
def go_to_provider(request: Request) -> Response:
    provider, back_to = _provider(request)
    state, verifier = secrets.token_urlsafe(24), secrets.token_urlsafe(48)
    following = quote(request.query_params.get("next", "/")[:1_000], safe="")
    answer = RedirectResponse(provider.address_to_sign_in(back_to, state, verifier), 303)
    answer.set_cookie(
        _PENDING,
        f"{state}:{verifier}:{following}",
        _PENDING_SECONDS,
        path=root.get() or "/",
        secure=_is_secure(request),
        httponly=True,
    )
    return answer


@router.get("/sign-in/return")
def return_from_provider(request: Request, code: str = "", state: str = "") -> Response:
    provider, back_to = _provider(request)
    pending = request.cookies.get(_PENDING, "").split(":")
    if not code or len(pending) != 3 or pending[0] != state:
        return _form(request, "/", UnauthorisedError("the signing in was not completed"), 401)
    token = provider.token_for(code, back_to, state, pending[1])
    if len(token) > _LONGEST_COOKIE:
        raise UnauthorisedError("the token is too long for a cookie: have it carry fewer claims")
    answer = _signed_in(request, token, unquote(pending[2]))
    answer.delete_cookie(_PENDING, root.get() or "/")
    return answer


@router.post("/sign-out")
def sign_out() -> Response:
    answer = go_to("/sign-in")
    answer.delete_cookie(COOKIE, root.get() or "/")
    return answer
