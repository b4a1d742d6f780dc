"""The run browser: forms that make runs and parameter sets."""

from typing import Annotated, Any
from urllib.parse import parse_qsl

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import RedirectResponse

from sojourn.api import problems
from sojourn.api.common import Caller, TheService, page_of, read_body
from sojourn.api.pages import PageRoute
from sojourn.api.uploads import UploadQuery, store_upload, uploaded_file
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.registry import CALCULATIONS, find
from sojourn.errors import SojournError, TooHeavyError
from sojourn.runs import requests, views
from sojourn.runs.submit import submit
from sojourn.web import forms

router = APIRouter(route_class=PageRoute, include_in_schema=False)

_LISTS = ("where", "column", "state")


async def _typed(request: Request) -> dict[str, str]:
    body = await read_body(request, "max_body_bytes")
    return dict(parse_qsl(body.decode(errors="replace")))


def _editor(
    calculation: Calculation[Any], texts: dict[str, str], problem: dict[str, Any] | None = None
) -> Response:
    fields = forms.fields(calculation.request, texts, problem)
    values = {"calculation": calculation, "fields": fields, "problem": problem}
    return page_of("editor", values, problem["status"] if problem else 200)


@router.get("/new")
def calculations_page() -> Response:
    return page_of("calculations", {"calculations": CALCULATIONS.values()})


@router.get("/new/{name}")
def editor_page(service: TheService, name: str, like: str | None = None) -> Response:
    """Starts from the calculation's example, or from the request of the run `like`."""
    calculation = find(name)
    request = requests.restore(service.read, views.find(service, like)) if like else None
    return _editor(calculation, forms.as_texts(request or calculation.example))


@router.post("/new/{name}")
def run_from_page(
    service: TheService,
    caller: Caller,
    name: str,
    texts: Annotated[dict[str, str], Depends(_typed)],
) -> Response:
    calculation, queue = find(name), texts.pop("as-job", None) is not None
    try:
        body = forms.as_body(texts)
        try:
            run = submit(service, calculation, body, caller, None, queue)
        except TooHeavyError:
            run = submit(service, calculation, body, caller, None, True)
    except SojournError as error:
        return _editor(calculation, texts, error.problem())
    if problem := run.record.details.get("error"):
        return _editor(calculation, texts, problem)
    return RedirectResponse(f"/runs/{run.record.id}", 303)


@router.get("/upload")
def upload_page() -> Response:
    return page_of(
        "upload", {"fields": forms.fields(UploadQuery, {}, None), "problem": None, "set": None}
    )


@router.post("/upload")
def upload_from_page(
    service: TheService,
    caller: Caller,
    request: Request,
    file: Annotated[tuple[bytes, str | None], Depends(uploaded_file)],
) -> Response:
    texts = {name: text for name, text in request.query_params.items() if text}
    lists = {name: texts[name].splitlines() for name in _LISTS if name in texts}
    saved = problem = None
    try:
        saved = store_upload(service, caller, problems.checked(UploadQuery, texts | lists), file)
    except SojournError as error:
        problem = error.problem()
    values = {"fields": forms.fields(UploadQuery, texts, problem), "problem": problem, "set": saved}
    return page_of("upload", values, problem["status"] if problem else 200)
