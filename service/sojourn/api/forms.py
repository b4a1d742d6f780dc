"""The run browser: forms that make runs, and that read files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any
from urllib.parse import parse_qsl

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field, Json

from sojourn.api import problems
from sojourn.api.bodies import read_body
from sojourn.api.common import Caller, Fields, answer, go_to, page_of
from sojourn.api.pages import PageRoute
from sojourn.api.pool.tasks import expect
from sojourn.api.uploads import Files, UploadQuery, store_upload, uploaded_files
from sojourn.api.work import TheWork
from sojourn.calculations.registry import find
from sojourn.errors import AmbiguousFileError, SojournError, TooHeavyError
from sojourn.notices import Problem
from sojourn.presentation.fields import fields_of
from sojourn.runs import editing, names, uploads, views
from sojourn.runs.service import Service
from sojourn.runs.submit import Order, submit
from sojourn.web import forms, naming, sets, steps

router = APIRouter(route_class=PageRoute, include_in_schema=False)

_OPTIONS = {"fields": fields_of(UploadQuery), "repeated": uploads.REPEATED}


async def form_body(request: Request) -> bytes:
    return await read_body(request, "max_body_bytes")


def form_page(
    service: Service,
    root: type[BaseModel],
    about: Mapping[str, Any],
    request: Mapping[str, Any],
    problem: Problem | None,
) -> Response:
    """`about` has the template's own values, with the `form`'s outline."""
    errors = forms.in_labels(root, request, problem) if problem else []
    offers = steps.offers(service, forms.stored_kinds(root))
    form = about["form"] | {"offers": offers, "request": request, "errors": errors}
    values = {**about, "form": form, "problem": problem}
    return page_of("editor", values, problem["status"] if problem else 200)


def _editor(
    service: Service, name: str, request: Mapping[str, Any], problem: Problem | None = None
) -> Response:
    calculation = find(name)
    about = {"calculation": calculation, "form": forms.of_calculation(calculation)}
    return form_page(service, calculation.request, about, request, problem)


@router.get("/new")
def calculations_page() -> Response:
    return page_of("calculations", {"ways": steps.WAYS})


class Beginning(Fields):
    """What a form starts from. Without any of these it is empty."""

    example: bool = False
    like: str | None = None
    """A run, whose request is taken, as far as this calculation has its fields."""
    field: Annotated[str, Field(max_length=100)] | None = None
    """Where to put the stored set `ref`, or what the run `run` made."""
    ref: str | None = None
    run: str | None = None

    @property
    def reference(self) -> dict[str, str]:
        return {"ref": self.ref} if self.ref else {"run": self.run or ""}


@router.get("/new/{name}")
async def editor_page(work: TheWork, name: str, start: Annotated[Beginning, Query()]) -> Response:
    return await work.do(_filled_in, name, start)


def _filled_in(service: Service, name: str, start: Beginning) -> Response:
    calculation = find(name)
    request = calculation.example if start.example else {}
    if start.like:
        record = views.find(service, start.like)
        request = editing.to_edit(service, record)
        if record.kind != name:
            request = steps.carried_over(request, calculation.request)
    elif start.field:
        request = steps.placed(start.field, start.reference if start.ref or start.run else {})
        if start.run and "calculation" in calculation.request.model_fields:
            request |= {"calculation": views.find(service, start.run).kind}
    return _editor(service, name, request)


class Asking(Beginning):
    when: Annotated[list[Json[dict[str, str | float]]], Field(max_length=100)] = []
    """That of each basis."""


@router.get("/names")
async def names_within(work: TheWork, asked: Annotated[Asking, Query()]) -> Response:
    return await work.do(_names_within, asked.reference, asked.when)


def _names_within(service: Service, reference: dict[str, str], whens: list[Any]) -> Response:
    return answer(names.within(service, reference, whens))


@router.post("/new/{name}")
async def run_from_page(
    work: TheWork, caller: Caller, name: str, form: Annotated[bytes, Depends(form_body)]
) -> Response:
    order = Order(name, form, caller)
    try:
        return await work.calculate(_submitted, order)
    except TooHeavyError:
        return await work.do(_submitted, replace(order, queue=True))


def _submitted(service: Service, order: Order) -> Response:
    """The order's body is the form's."""
    name = find(order.calculation).name
    texts = dict(parse_qsl(order.body.decode(errors="replace")))
    queue = texts.pop("as-job", None) is not None or order.queue
    try:
        run = submit(service, replace(order, body=forms.as_body(texts), queue=queue), expect)
    except TooHeavyError:
        raise
    except SojournError as error:
        return _editor(service, name, forms.as_request(texts), error.problem())
    if problem := run.record.details.error:
        return _editor(service, name, forms.as_request(texts), problem)
    return go_to(f"/runs/{run.record.id}")


@router.get("/upload")
def upload_page() -> Response:
    return page_of("upload", _OPTIONS)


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
    """A refusal is a part of the page's dialogue, so it has the status 200 too."""
    lists = {name: texts[name].splitlines() for name in uploads.REPEATED if name in texts}
    values: dict[str, Any] = {"set": None, "problem": None, "questions": []}
    try:
        query = problems.checked(UploadQuery, {"name": "unnamed"} | texts | lists)
        query = query.model_copy(update={"source": query.source or naming.source_of(query)})
        if query.dry_run or "name" not in texts or naming.latest(service, query.name):
            tried = store_upload(service, caller, query.model_copy(update={"dry_run": True}), files)
            name = texts.get("name") or naming.suggested(service, query, tried)
            query, saved = query.model_copy(update={"name": name}), tried
            values["hides"] = naming.same_type(service, name, tried.type)
        if not query.dry_run:
            saved = store_upload(service, caller, query, files)
        values |= sets.describe(saved) | {"name": query.name}
    except AmbiguousFileError as error:
        values["questions"] = error.questions
    except SojournError as error:
        values["problem"] = error.problem()
    return page_of("reading", {"hides": None} | values | _OPTIONS)
