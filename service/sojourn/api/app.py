"""The application."""

from functools import partial

from fastapi import FastAPI, Response
from fastapi_offline import FastAPIOffline

from sojourn.api import calculations, openapi, parameter_sets, problems, runs, uploads
from sojourn.api.common import TheService, answer
from sojourn.api.shapes import Health
from sojourn.runs.service import Service
from sojourn.version import __version__

_DESCRIPTION = """\
The actuarial mathematics of ageing, disability and long-term care. Every calculation is stored as
a run that can be read, exported, compared and replayed.

Ages and times are in years, rates are per year, and interest and growth are annual effective
fractions. Unknown fields are refused. Errors are RFC 9457 problems.
"""


def get_health(service: TheService) -> Response:
    """Answers 200 once the database is migrated, and 503 while it cannot be reached."""
    service.check_health()
    return answer({"status": "ok", "engine_version": __version__})


def create_app(service: Service | None) -> FastAPI:
    """Without a service, the application can only describe itself."""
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
    app.openapi = partial(openapi.document, app)  # type: ignore[method-assign]
    problems.install(app)
    for router in (calculations.router, runs.router, uploads.router, parameter_sets.router):
        app.include_router(router)
    app.get("/health", tags=["operations"], responses=openapi.answers(Health, "Ready."))(get_health)
    return app
