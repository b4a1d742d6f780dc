"""Small tables, and the ways in which they get saved."""

import io

import pandas as pd
import pytest

from sojourn.errors import AmbiguousFileError
from sojourn.limits import Limits
from sojourn.parameters.types.datasets import Dataset
from sojourn.readers.options import REPEATED, Reading, ReadOptions
from sojourn.readers.read import read

MORTALITY = "age,qx\n65,0.0125\n66,0.0138\n67,0.0152\n68,0.5\n"
TRANSITIONS = """age,from,to,probability
65,active,dépendant,0.03
65,active,dead,0.0125
65,dépendant,active,0.2
65,dépendant,dead,0.11
66,active,dépendant,0.035
66,active,dead,0.0138
66,dépendant,active,0.19
66,dépendant,dead,0.12
"""
PANEL = """id,time,state,sex,bmi
a1,0,well,F,22.5
a1,1.25,ill,F,
b2,0,well,M,30.1
b2,2.5,dead,M,29
"""


def upload(client, data, **query):
    body = data.encode() if isinstance(data, str) else data
    return client.post(
        "/v1/parameter-sets/upload", params={"name": "uploaded"} | query, content=body
    )


def content(client, data, **query):
    response = upload(client, data, dry_run=True, **query)
    assert response.status_code == 200, response.text
    return response.json()["content"]


def saved_as(text, form):
    frame, buffer = pd.read_csv(io.StringIO(text)), io.BytesIO()
    if form == "parquet":
        frame.to_parquet(buffer)
    elif form == "xls":
        import xlwt

        book = xlwt.Workbook()
        sheet = book.add_sheet("Data")
        for r, row in enumerate(
            [list(frame), *frame.astype(object).fillna("").to_numpy().tolist()]
        ):
            for c, cell in enumerate(row):
                sheet.write(r, c, cell)
        book.save(buffer)
    else:
        with pd.ExcelWriter(buffer, engine={"xlsx": "openpyxl", "ods": "odf"}[form]) as writer:
            pd.DataFrame({"Notes": ["Nothing here"]}).to_excel(
                writer, sheet_name="Notes", index=False
            )
            frame.to_excel(writer, sheet_name="Data", index=False, startrow=2, startcol=1)
    return buffer.getvalue()


def reading(data, exposures=None, **options):
    """The parameter that a file gives without a server, and the account of how."""
    account = Reading(ReadOptions(**options), Limits())
    data, exposures = (d.encode() if isinstance(d, str) else d for d in (data, exposures))
    return read(data, account, exposures), account


def rows(data, **options):
    parameter, _ = reading(data, **options)
    if isinstance(parameter, Dataset):
        return parameter.row_documents()
    return parameter.model_dump(exclude_defaults=True, by_alias=True)["rows"]


def column(data, name, **options):
    return [row.get(name) for row in rows(data, **options)]


def codes(data, **options):
    return [warning["code"] for warning in reading(data, **options)[1].warnings]


def questions(data, **options):
    with pytest.raises(AmbiguousFileError) as raised:
        reading(data, **options)
    return raised.value.questions


def every_answer(asked):
    """For each choice that is offered, options that hold it and answer the other questions."""
    for question in asked:
        for choice in question.choices:
            given = dict.fromkeys(question.when[0].split("&") if question.when else ())
            given[f"{question.field}={choice}"] = None
            for other in asked:
                arises = not other.when or any(set(w.split("&")) <= set(given) for w in other.when)
                if arises and not {f"{other.field}={c}" for c in other.choices} & set(given):
                    given[f"{other.field}={other.choices[-1]}"] = None
            options = {}
            for field, _, value in (answer.partition("=") for answer in given):
                options[field] = [*options.get(field, []), value] if field in REPEATED else value
            yield options
