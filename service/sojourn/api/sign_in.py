"""Signing in to the pages and out of them. The guard checks the cookie, as it would any key."""

import re
from urllib.parse import quote

from fastapi import APIRouter, Request, Response

from sojourn.api.bodies import FormTexts
from sojourn.api.common import go_to, page_of
from sojourn.api.pages import PageRoute
from sojourn.api.prefix import root
from sojourn.errors import SojournError

router = APIRouter(route_class=PageRoute, include_in_schema=False)

COOKIE = "sojourn_key"
_OF_PROGRAMS = re.compile(r"/v1/.*|/metrics|/health.*")
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]{0,2000}")


def is_a_page(request: Request, path: str) -> bool:
    return "text/html" in request.headers.get("accept", "") and not _OF_PROGRAMS.fullmatch(path)


def refusal(request: Request, path: str, error: SojournError) -> Response:
    if error.status != 401:
        return page_of("problem", {"problem": error.problem()}, error.status)
    query = f"?{request.url.query}" if request.url.query else ""
    values = {
        "next": quote(path) + query if request.method == "GET" else "/",
        "problem": error.problem() if COOKIE in request.cookies else None,
    }
    page = page_of("sign_in", values, error.status)
    page.headers["WWW-Authenticate"] = "Bearer"
    page.delete_cookie(COOKIE, root.get() or "/")
    return page


def signed_in(request: Request, key: str, path: str) -> Response:
    """Until the browser is closed. No script reads the cookie, and no other site sends it."""
    answer = go_to(path if _OWN_PATH.fullmatch(path) else "/")
    secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
    answer.set_cookie(COOKIE, key, path=root.get() or "/", secure=secure, httponly=True)
    return answer


@router.get("/sign-in")
def sign_in_page() -> Response:
    return page_of("sign_in", {"next": "/", "problem": None})


@router.post("/sign-in")
def sign_in(request: Request, texts: FormTexts) -> Response:
    key = re.sub(r"[^!-~]", "", texts.get("key", ""))[:3_000]
    return signed_in(request, key or "none", texts.get("next", "/"))


@router.post("/sign-out")
def sign_out() -> Response:
    answer = go_to("/sign-in")
    answer.delete_cookie(COOKIE, root.get() or "/")
    return answer
