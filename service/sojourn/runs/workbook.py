"""A whole run as one Excel workbook."""

import io

from sojourn.errors import ConflictError, LimitExceededError
from sojourn.runs import accounts, exports, results
from sojourn.runs.service import Service
from sojourn.store.runs import RunRecord

_MOST_LINES = 5_000


def write(service: Service, record: RunRecord) -> bytes:
    """A table that is erased, or too long for a sheet, is named on the cover with the reason."""
    buffer, tables = io.BytesIO(), []
    with exports.new_workbook(buffer) as workbook:
        cover, bold = workbook.add_worksheet("cover"), workbook.add_format({"bold": True})
        for entry in results.shown(service, record):
            try:
                exports.require_room(entry["rows"])
                exports.add_sheet(workbook, entry["name"], results.load(service.read, entry))
                tables.append((entry["name"], f"{entry['rows']:,} rows"))
            except (ConflictError, LimitExceededError) as error:
                tables.append((entry["name"], f"Left out: {error}"))
        request = accounts.request_of(service, record)
        sections = {
            "Provenance": accounts.provenance(record),
            "Tables": tables,
            "Warnings": [(item["code"], item["message"]) for item in record.details["warnings"]],
            "Assumptions": accounts.assumptions(request, _MOST_LINES),
        }
        cover.set_column(0, 0, 45)
        cover.set_column(1, 1, 120)
        row = 0
        for heading, lines in sections.items():
            cover.write_string(row, 0, heading, bold)
            for row, line in enumerate(lines or [("None", "")], start=row + 1):  # noqa: B020
                for column, text in enumerate(line):
                    cover.write_string(row, column, text)
            row += 2
    return buffer.getvalue()
