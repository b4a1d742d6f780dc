"""The application."""

from functools import partial

from fastapi import FastAPI
from fastapi.routing import APIRoute
from fastapi_offline import FastAPIOffline

from sojourn.api import (
    approvals,
    audit,
    calculations,
    erasures,
    forms,
    openapi,
    operations,
    pages,
    parameter_sets,
    problems,
    quote_pages,
    runs,
    set_pages,
    sign_in,
    uploads,
)
from sojourn.api.compression import Compression
from sojourn.api.guard import Guard
from sojourn.api.observer import Metrics, Observer
from sojourn.api.pool.launcher import Launcher
from sojourn.api.pool.pool import Pool
from sojourn.api.prefix import Prefix
from sojourn.api.provider import Provider
from sojourn.runs.service import Service
from sojourn.version import __version__

_DESCRIPTION = """\
The actuarial mathematics of ageing, disability and long-term care. Every calculation is stored as
a run that can be read, exported, compared and replayed.

Ages and times are in years, rates are per year, and interest and growth are annual effective
fractions. Unknown fields are refused. Errors are RFC 9457 problems.
"""


def create_app(service: Service | None, launcher: Launcher | None = None) -> FastAPI:
    """Without a service, it can only describe itself. Without a launcher, it works in threads."""
    app = FastAPIOffline(
        title="Sojourn",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        responses=openapi.problem_answers(),
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.service = service
    app.state.pool = Pool(launcher, service.settings) if service and launcher else None
    app.state.batches = calculations.batches(app)
    app.state.readiness = operations.Readiness()
    app.openapi = partial(openapi.document, app)  # type: ignore[method-assign]
    problems.install(app)
    app.router.routes[:0] = calculations.short_cuts
    app.state.paths = []
    for module in (
        calculations,
        runs,
        uploads,
        parameter_sets,
        approvals,
        audit,
        erasures,
        operations,
        pages,
        forms,
        set_pages,
        quote_pages,
        sign_in,
    ):
        app.include_router(module.router)
        app.state.paths += [
            route.path for route in module.router.routes if isinstance(route, APIRoute)
        ]
    app.state.metrics = Metrics()
    if service:
        app.state.provider = Provider(service.settings)
        app.add_middleware(Guard, service=service, provider=app.state.provider)
    app.add_middleware(Compression)
    app.add_middleware(Observer, metrics=app.state.metrics)
    app.add_middleware(Prefix, root_path=service.settings.root_path if service else "")
    return app
