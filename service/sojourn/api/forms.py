"""The run browser: forms that make runs and parameter sets."""

from dataclasses import replace
from typing import Annotated, Any
from urllib.parse import parse_qsl

from fastapi import APIRouter, Depends, Request, Response

from sojourn.api import problems
from sojourn.api.bodies import read_body
from sojourn.api.common import Caller, go_to, page_of
from sojourn.api.pages import PageRoute
from sojourn.api.pool.tasks import expect
from sojourn.api.uploads import Files, UploadQuery, store_upload, uploaded_files
from sojourn.api.work import TheWork
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.registry import CALCULATIONS, find
from sojourn.errors import SojournError, TooHeavyError
from sojourn.runs import requests, uploads, views
from sojourn.runs.service import Service
from sojourn.runs.submit import Order, submit
from sojourn.web import forms

router = APIRouter(route_class=PageRoute, include_in_schema=False)


async def _form(request: Request) -> bytes:
    return await read_body(request, "max_body_bytes")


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
async def editor_page(work: TheWork, name: str, like: str | None = None) -> Response:
    """Starts from the calculation's example, or from the request of the run `like`."""
    return await work.do(_filled_in, name, like)


def _filled_in(service: Service, name: str, like: str | None) -> Response:
    calculation = find(name)
    request = requests.restore(service.read, views.find(service, like)) if like else None
    return _editor(calculation, forms.as_texts(request or calculation.example))


@router.post("/new/{name}")
async def run_from_page(
    work: TheWork, caller: Caller, name: str, form: Annotated[bytes, Depends(_form)]
) -> Response:
    order = Order(name, form, caller)
    try:
        return await work.calculate(_submitted, order)
    except TooHeavyError:
        return await work.do(_submitted, replace(order, queue=True))


def _submitted(service: Service, order: Order) -> Response:
    """The order's body is the form's."""
    calculation, texts = (
        find(order.calculation),
        dict(parse_qsl(order.body.decode(errors="replace"))),
    )
    queue = texts.pop("as-job", None) is not None or order.queue
    try:
        run = submit(service, replace(order, body=forms.as_body(texts), queue=queue), expect)
    except TooHeavyError:
        raise
    except SojournError as error:
        return _editor(calculation, texts, error.problem())
    if problem := run.record.details.get("error"):
        return _editor(calculation, texts, problem)
    return go_to(f"/runs/{run.record.id}")


@router.get("/upload")
def upload_page() -> Response:
    return page_of(
        "upload", {"fields": forms.fields(UploadQuery, {}, None), "problem": None, "set": None}
    )


@router.post("/upload")
async def upload_from_page(
    work: TheWork,
    caller: Caller,
    request: Request,
    files: Annotated[Files, Depends(uploaded_files)],
) -> Response:
    texts = {name: text for name, text in request.query_params.items() if text}
    return await work.do(_uploaded, caller, texts, files)


def _uploaded(service: Service, caller: str, texts: dict[str, str], files: Files) -> Response:
    lists = {name: texts[name].splitlines() for name in uploads.REPEATED if name in texts}
    saved = problem = None
    try:
        saved = store_upload(service, caller, problems.checked(UploadQuery, texts | lists), files)
    except SojournError as error:
        problem = error.problem()
    values = {"fields": forms.fields(UploadQuery, texts, problem), "problem": problem, "set": saved}
    return page_of("upload", values, problem["status"] if problem else 200)
