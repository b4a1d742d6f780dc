"""Writes docs/upgrading.md from the list of corrections."""

import sys
from itertools import groupby
from pathlib import Path

from sojourn.calculations.engine.corrections import CORRECTIONS

OPENING = """\
# Upgrading

Take a [backup](audit.md#backup-and-restore), install the new release and start it: `sojourn serve`
migrates the database. Programs keep working, and whatever was stored opens whole.

A SQLite file is first copied, as to `sojourn.db.0003.copy`. To go back, serve that with the earlier
release; on PostgreSQL, restore the backup. Delete the copy when you are content, since
erasures do not reach it.

A number moves only where it was wrong, and every such case is listed here. A stored run keeps its
result. Its [replay](runs.md#replay) is then not `reproduced`, and its `corrections` are the entries
that explain why. To get the right figure, send the run's `request` again.

`make docs` writes this page from `calculations/engine/corrections.py`.
"""

REFUSALS = {
    "0.3.0": """
- You gain rate manuals, approvals and quotes; extracts as they come; experience studies, rate
  increases and gain by source; decompositions; sign-on, signatures and archives.
- The migration adds your keys to the audit chain. Stop the old servers first, and repeat any
  [grants](operations.md) afterwards. Browsers now sign in on a page.
- Erasing a run of one policy, which was refused, now removes it whole.
- An upload of policies is refused where a formula has no saved value. A row with an unreadable cell
  is rejected by each run.
- Large books with `paid_up`, `premiums_returned`, ages at onset, `until_age`, restoration or a
  lifetime elimination are valued together, within 0.2% of their single valuations. Stored runs
  replay as they were.
""",
    "0.2.0": """
These are now refused, since no answer to them can be right. Stored runs of them still replay.

- A fit in which age advances between visits, where `age` and `time` disagree for most people.
- A list of runs or parameter sets filtered by a `kind` or `type` that does not exist.

For whoever runs the service:

- The migration cuts stored values of over 8 MiB into pieces, and marks as personal the tables of
  portfolio groups with fewer than five policies. Stop the old servers and workers first: 0.1.0
  cannot read the result. An erasure made earlier did not reach those tables, so send it again.
- The migration also indexes every stored run by its headline figures. Where the service has a
  PostgreSQL role of its own, repeat its [grants](operations.md) afterwards.
- While there are no keys, requests through a proxy are refused. Make a key, or set
  `SOJOURN_ALLOW_ANONYMOUS`.
- New SQLite files and backups can be read only by their owner. Older files keep their permissions.
""",
}


def page():
    parts = [OPENING]
    newest_first = sorted(CORRECTIONS, key=lambda correction: correction.release, reverse=True)
    for release, own in groupby(newest_first, lambda correction: correction.release):
        parts.append(
            f"\n## To {release}\n\n| In | What was wrong | Requests touched |\n|---|---|---|\n"
        )
        for correction in own:
            names = ", ".join(f"`{name}`" for name in correction.calculations)
            parts.append(f"| {names} | {correction.wrong} | {correction.touches} |\n")
        parts.append(REFUSALS.get(release, ""))
    return "".join(parts)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page())
