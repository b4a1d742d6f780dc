"""`sojourn`, with a route added that validates a life table's request and sends it back."""

from fastapi import Response
from pydantic import BaseModel

from sojourn.api import calculations
from sojourn.api.common import answer
from sojourn.cli import main
from sojourn.parameters.transition_table import TransitionRow


class Table(BaseModel):
    type: str
    states: list[str]
    measure: str
    rows: list[TransitionRow]


class Body(BaseModel):
    model: Table


async def echo(body: Body) -> Response:
    return answer(body.model_dump_json(by_alias=True, exclude_unset=True).encode())


if __name__ == "__main__":
    calculations.router.add_api_route("/echo", echo, methods=["POST"])
    main()
