"""Small tables, and the ways in which they get saved."""

import io

import pandas as pd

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
