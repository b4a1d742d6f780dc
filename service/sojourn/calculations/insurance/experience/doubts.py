"""Signs that a study's files do not hold what it takes them to."""

from collections.abc import Sequence

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.experience.histories import Histories
from sojourn.calculations.insurance.experience.request import StudyRequest
from sojourn.calculations.insurance.portfolio.expected import Expected
from sojourn.core.arrays import Indices, Mask
from sojourn.core.calendar import date_of
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.extract_words import field_like

_LAST_DAYS = (182, 91, 30)
_YEAR = 365
_THIN = 0.8  # of the rate in the year before
_BY_CHANCE = 0.002
_NEARLY_ALL = 0.9
_MISSING_CLAIMS = 7  # that a constant rate would have ended before the shortest did
_A_FORTNIGHT = 14


def lapses_are_on_anniversaries(case: Case[StudyRequest], histories: Histories) -> bool:
    moves = histories.moves
    lapses = moves.on_anniversary[moves.to == histories.destinations.lapse]
    if lapses.sum() >= _NEARLY_ALL * len(lapses):
        return True
    by_table = any(own.lapse and own.lapse.timing == "anniversary" for own in case.request.bases)
    if by_table and case.request.exposure == "central":
        case.warn(
            "lapses_spread",
            "lapses come through the year, so the table's chances are expected as constant forces, "
            "and not on anniversaries: timing 'continuous' values them so too",
        )
    return False


def warn_of_files(
    case: Case[StudyRequest], histories: Histories, bases: Sequence[Expected]
) -> None:
    request, census = case.request, histories.census
    for file in histories.files:
        if count := int((~file.sound).sum()):
            commonest = file.reasons[int(np.bincount(file.reason)[1:].argmax()) + 1]
            message = (
                f"{count:,} rows of the {file.name} are left out, most often since {commonest}"
            )
            case.warn("rows_rejected", f"{message}: see the table 'rejected'")
    used = {*request.group_by, *(name for basis in request.bases for name in basis.when)}
    further = [*request.census.further(), *(request.claims.further() if request.claims else ())]
    if dates := [
        n for n in further if n not in used and field_like(n) in ("end_date", "claim_date")
    ]:
        message = f"{listing(dates)} may say when a policy ended or a claim began, and is not read"
        case.warn("dates_unused", f"{message}: name it in the upload, as column=end_date:<heading>")
    if "end_date" in census.frame and "end_reason" not in census.frame:
        case.warn(
            "reasons_not_counted", "the census has no end_reason, so no end of a policy is a move"
        )
    if histories.has_amounts and (
        count := int((np.isnan(census.numbers("amount")) & histories.studied).sum())
    ):
        case.warn("amounts_missing", f"{count:,} policies have no amount, and count as 0 by amount")
    if bases and bases[0].states.living > 1 and not request.claims:
        case.warn("no_claims", "there is no file of claims, so nobody is taken to have had one")
    if not request.elimination_days:
        _warn_of_missing_short_claims(case, histories)
    living, moves = histories.destinations.living, histories.moves
    is_exit = (moves.to >= living) & ~moves.on_anniversary
    _warn_of_thin_end(case, histories, "claims", (moves.state == 0) & (moves.to < living))
    _warn_of_thin_end(case, histories, "deaths and other exits", is_exit)


def warn_of_ages(case: Case[StudyRequest], basis: Expected, ages: Indices) -> None:
    """From the youngest and the oldest whole age that the basis's policies had in the window."""
    schedule = basis.schedule
    too_old = ages.max() >= schedule.end_age and not getattr(schedule, "open_ended", False)
    if ages.min() + 1 <= schedule.first_age or too_old:
        case.warn(
            "ages_outside_model",
            f"the model of {basis.basis.name!r} runs from age {schedule.first_age:g} to "
            f"{schedule.end_age:g}, and its nearest rates stand in for lives outside that",
        )


def _warn_of_missing_short_claims(case: Case[StudyRequest], histories: Histories) -> None:
    if not histories.claims:
        return
    stays, living = histories.stays, histories.destinations.living
    began = stays.entered(np.arange(living) > 0)
    ended = (stays.state > 0) & ((stays.to == 0) | (stays.to >= living))
    days = (stays.stop - began)[ended]
    if (
        days.size
        and days.min() > _A_FORTNIGHT
        and len(days) * days.min() > _MISSING_CLAIMS * days.mean()
    ):
        case.warn(
            "short_claims_missing",
            "no claim is as short as some should be: if the file has only those that "
            "served an elimination, give elimination_days",
        )


def _warn_of_thin_end(
    case: Case[StudyRequest], histories: Histories, what: str, moves: Mask
) -> None:
    from scipy.special import bdtr

    days, stays, stop = histories.moves.dated[moves], histories.stays, histories.last + 1
    if not days.size:
        return
    earliest = stop - _YEAR - max(_LAST_DAYS)
    starts, stops = (
        np.bincount(np.clip(own, earliest, stop) - earliest, None, stop - earliest + 1)
        for own in (stays.start, stays.stop)
    )
    in_force = np.cumsum(starts - stops)

    def lived(first: int, after: int) -> float:
        return float(in_force[first - earliest : after - earliest].sum())

    for span in _LAST_DAYS:
        cut = stop - span
        first = max(cut - _YEAR, histories.first)
        late, before = int((days >= cut).sum()), int(((days >= first) & (days < cut)).sum())
        if cut - first < span or not before or not (exposed := lived(cut, stop)):
            continue
        usual = before * exposed / max(lived(first, cut), 1)
        if (
            late < _THIN * usual
            and bdtr(late, late + before, usual / (usual + before)) < _BY_CHANCE
        ):
            case.warn(
                "late_reporting",
                f"the last {span} days have {late / usual:.0%} of the {what} that the year before "
                f"suggests: if some are not yet reported, end the study by {date_of(cut - 1)}",
            )
            return
