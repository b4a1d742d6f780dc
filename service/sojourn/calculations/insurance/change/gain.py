"""A period's gain on the opening's assumptions, by source.

Expected is replaced by actual in the order of the rows: interest, each kind of cash flow, and then
where the policies went. A move is from a policy's opening state to its closing one, whatever lay
between. Its gain is the expected less the actual of: its lump sum, plus the reserve after it, less
the reserve had the policy stayed.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import labels
from sojourn.calculations.insurance.change.increases import paid_by_increases
from sojourn.calculations.insurance.change.policies import Valued, log_size, values_of
from sojourn.calculations.insurance.change.request import Actual, ChangeRequest
from sojourn.calculations.insurance.later import responses
from sojourn.calculations.insurance.later.effects import at_a_later_date
from sojourn.calculations.insurance.later.following import followed, in_force, later_by
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.portfolio.tasks import KINDS
from sojourn.core.arrays import INSTANT, Array, Indices, ratio
from sojourn.core.valuation.terms import SAME_DATE
from sojourn.parameters.kit.spellings import as_a_name
from sojourn.parameters.types.assumptions import SpotCurve
from sojourn.parameters.types.datasets import texts
from sojourn.parameters.types.extract_words import status_of
from sojourn.parameters.types.rate_factors import LAPSE

OUTGO = np.array([-1, 1, 1])  # premiums, benefits and expenses
_CASH = ("premiums", "benefits paid", "expenses")
_PREMIUM, _OTHER, _OTHER_ENDS, _NEW = (
    "premium changed",
    "other changes",
    "other ends",
    "new business",
)
_INCREASES = "rate increases"
_LOTS_IN_A_YEAR = 4
_MOST_LOTS = 20
_SAME_SIZE = 1e-4


class Groups(NamedTuple):
    names: Sequence[str]
    opening: Indices
    closing: Indices
    sizes: Indices
    """The fewer of the policies that it has on either side, where it has any."""

    @classmethod
    def of(cls, opening: Valued, closing: Valued, by: Sequence[str]) -> "Groups":
        first, last = (own.book.extract.groups(by) for own in (opening, closing))
        places, names = labels([*first.names, *last.names])
        codes = [
            places[first.codes].astype(np.intp),
            places[len(first.names) + last.codes].astype(np.intp),
        ]
        counts = np.array([np.bincount(own, minlength=len(names)) for own in codes])
        return cls(
            names, codes[0], codes[1], np.where(counts, counts, counts.max(axis=0)).min(axis=0)
        )


def _mean_times(block: Block, years: float) -> Array:
    """`[policy, kind]`: when in the period its payments fall, by the first cash flow's dates."""
    times = np.full((len(block.rows), len(KINDS)), years / 2)
    for own, kind in zip(times.T, KINDS, strict=True):
        for flow in np.flatnonzero(block.contract.of_kind(kind))[:1]:
            if (dates := block.contract.legs_of(int(flow))[0].dates).timing != "continuous":
                late = INSTANT * 1e3 * (1 if dates.timing == "arrears" else -1)
                first = np.ceil((block.time + late) * dates.frequency)
                last = np.floor((block.time + years + late) * dates.frequency)
                own[:] = np.clip((first + last) / 2 / dates.frequency - block.time, 0, years)
    return times


class Gain:
    """Its arrays are `[row of the opening]`. Pending rate increases are a source of their own."""

    def __init__(
        self,
        case: Case[ChangeRequest],
        opening: Valued,
        closing: Valued,
        pairs: tuple[Indices, Indices],
        years: float,
        groups: Groups,
        report: Report,
    ):
        self._case, self._report, self._years, self._groups = case, report, years, groups
        self._opening, self._closing = opening, closing
        self._actual, count = case.request.actual or Actual(), len(opening.values)
        self._after = np.full(count, -1)
        self._after[pairs[0]] = pairs[1]
        self._gains: dict[str, Array] = defaultdict(lambda: np.zeros(count))
        self._figures: dict[str, Array] = defaultdict(lambda: np.zeros(2))
        self._total, self._lumps = np.zeros(count), np.zeros(count)
        self._paid, self._carried = np.zeros((2, count, len(KINDS)))
        self._no_reason = 0
        self._at_close = closing.values - closing.by_increases
        self._outcomes = self._closing_outcomes()
        self._sizes = [closing.column(partial(log_size, kind)) for kind in KINDS[:2]]
        self._frozen = closing.column(lambda own: np.full(1, own.contract.frozen)) > 0
        self._by_increases = paid_by_increases(case, opening, groups.opening, years, report)
        # A premium that changes while an increase was expected is that increase's outcome.
        self._premium_source = _INCREASES if self._by_increases.any() else _PREMIUM
        for block in opening.blocks:
            self._add(block)
        self._add_actual_cash()

    def _closing_outcomes(self) -> Array:
        """Each opening policy's closing state, or why it ended, or nothing."""
        closing, request = self._closing, self._case.request
        reasons: dict[str, str] = {}
        for frame in (closing.frame, request.ended.frame if request.ended else None):
            if frame is not None and "end_reason" in frame:
                given = frame[frame["end_reason"].notna()]
                reasons |= zip(texts(given["id"]), texts(given["end_reason"]), strict=True)
        outcomes = np.array(
            [reasons.get(own, "") for own in texts(self._opening.frame["id"])], object
        )
        states = np.empty(len(closing.values), dtype=object)
        for block in closing.blocks:
            states[block.rows] = np.array(block.contract.states.names, dtype=object)[block.state]
        return np.where(self._after >= 0, states[self._after], outcomes)

    def _worth(self, block: Block, rolled: bool) -> Array:
        """`[policy, kind]`, at the closing date."""
        count, kept = len(block.rows), in_force(block)
        dated = at_a_later_date(block, self._years)
        dated = replace(dated, basis=dated.basis if rolled else block.basis, rows=np.arange(count))
        return values_of(
            [dated.where(kept)] if kept.any() else [], count, self._report, judged=False
        )

    def _expected(
        self, block: Block, rolled: bool = False
    ) -> tuple[Block, Array, dict[str, tuple[Array, Array]], Array]:
        """The block had it stayed, with its reserves; by outcome, the chance and the reserve that
        is expected there; and all that is expected, `[policy, kind]`."""
        count, states, rows = len(block.rows), block.contract.states, np.arange(len(block.rows))
        year = np.full(count, block.case.request.year or 0.0)
        lots = int(min(_LOTS_IN_A_YEAR * max(np.ceil(self._years - SAME_DATE), 1), _MOST_LOTS))
        found = followed(replace(block, rows=rows), np.full(count, self._years), year, lots)
        staying, moved, of_moved = (
            self._worth(found.aged, rolled),
            found.moved,
            self._worth(found.moved, rolled),
        )
        whole = staying * found.staying[:, None]
        np.add.at(whole, moved.rows, of_moved)
        outcomes: dict[str, tuple[Array, Array]] = {}
        for place, name in enumerate(states.living_names):
            here = moved.state == place
            policies, reserves = (
                1.0 * np.bincount(moved.rows, own * here, count)
                for own in (moved.count, of_moved @ OUTGO)
            )
            outcomes[name] = ratio(policies, block.count, 0), reserves
        outcomes |= {
            name: (own, 0 * own)
            for name, own in zip(states.names[states.living :], found.ended.T, strict=True)
        }
        kept = np.zeros(whole.shape)
        if (terms := responses.own_terms(block)) and found.lapsed.any():
            for lapsed in responses.paid_up(found.aged.times(found.lapsed), terms):
                kept[lapsed.rows] = self._worth(lapsed, rolled)
        outcomes[LAPSE] = found.lapsed, kept @ OUTGO
        return found.aged, staying @ OUTGO, outcomes, whole + kept

    def _outcomes_of(self, block: Block) -> Array:
        names, after = block.contract.states.names, self._after[block.rows]
        dead = [name for name in names if status_of(name) == "dead"]
        known = {as_a_name(name): name for name in (*names, LAPSE)}
        synonyms = {"lapsed": LAPSE, "surrendered": LAPSE} | dict.fromkeys(
            ["dead"] * (len(dead) == 1), *dead[:1]
        )
        words, codes = np.unique(self._outcomes[block.rows].astype(str), return_inverse=True)
        meant = [
            known.get(as_a_name(w)) or synonyms.get(status_of(w) or "") or (w and _OTHER_ENDS)
            for w in words
        ]
        gone_paid_up = (after >= 0) & self._frozen[after] & (not block.contract.frozen)
        return np.where(gone_paid_up, LAPSE, np.array(meant, dtype=object)[codes])

    def _add(self, block: Block) -> None:
        rows, after, states = block.rows, self._after[block.rows], block.contract.states
        aged, staying, expected, whole = self._expected(block)
        outcome, closing = self._outcomes_of(block), self._at_close[after] * (after >= 0)[:, None]
        # The closing's policies take a spot curve as it stands, which is not how it runs on.
        on_curve = isinstance(block.basis.interest, SpotCurve)
        at_close = self._expected(block, rolled=True)[-1] if on_curve else whole
        self._add_interest(block, at_close, whole @ OUTGO, closing @ OUTGO)
        reserve = closing @ OUTGO - self._by_premium(aged, rows, outcome, closing, staying)
        middle = later_by(block, self._years / 2)
        for name, (chance, worth) in expected.items():
            lump = responses.lump_sums(middle, None if name == LAPSE else name)
            for origin in np.unique(block.state).tolist():
                here, stays = block.state == origin, states.names[origin] == name
                went, own = here & (outcome == name), lump * (not stays)
                if not (went.any() or (chance * here).any()):
                    continue
                source = _OTHER if stays else f"{states.names[origin]} to {name}"
                cost = worth + chance * (own - staying)
                self._gains[source][rows] += cost * here - (reserve + own - staying) * went
                self._lumps[rows] += own * (went - chance * here)
                if not stays:
                    self._figures[source] += block.count @ (chance * here), block.count @ went
        if (others := outcome == _OTHER_ENDS).any():
            self._gains[_OTHER_ENDS][rows] += staying * others
        self._no_reason += int(((outcome == "") & (staying != 0)).sum())

    def _by_premium(
        self, aged: Block, rows: Indices, outcome: Array, closing: Array, staying: Array
    ) -> Array:
        """The part of each closing reserve that comes of a changed premium."""
        after = self._after[rows]
        rise, growth = (
            own[after] - log_size(kind, aged) for own, kind in zip(self._sizes, KINDS, strict=False)
        )
        changed = (after >= 0) & (outcome != LAPSE) & (np.abs(rise) > _SAME_SIZE)
        if not changed.any():
            return np.zeros(len(rows))
        stayed = outcome == np.array(aged.contract.states.names, dtype=object)[aged.state]
        alone = stayed & (np.abs(growth) < _SAME_SIZE)
        part = np.where(alone, closing @ OUTGO - staying, closing[:, 0] * np.expm1(-rise))
        self._gains[self._premium_source][rows] -= (part := np.where(changed, part, 0))
        return part

    def _add_interest(self, block: Block, at_close: Array, expected: Array, closing: Array) -> None:
        """The expected cash flows are what the opening's values have beyond those `at_close`."""
        rows, years, opening = block.rows, self._years, self._opening
        (discount,) = block.discount(np.array([years]))
        earned = (
            1 / discount if self._actual.interest is None else (1 + self._actual.interest) ** years
        )
        after_the_period = opening.by_increases[rows] - self._by_increases[rows]
        values = opening.values[rows] - after_the_period
        flows, passed = values - discount * at_close, ratio(_mean_times(block, years), years, 0)
        self._paid[rows], self._carried[rows] = flows / discount**passed, earned ** (1 - passed)
        plain = (values - self._paid[rows]) @ OUTGO
        actual = (values * earned - self._paid[rows] * self._carried[rows]) @ OUTGO
        self._gains["interest"][rows] += actual - expected
        self._figures["interest"] += (expected - plain).sum(), (actual - plain).sum()
        self._total[rows] = actual - closing
        after = self._after[rows]
        pending = (
            after_the_period * earned - self._closing.by_increases[after] * (after >= 0)[:, None]
        )
        if pending.any():
            self._gains[_INCREASES][rows] += pending @ OUTGO
            self._total[rows] += pending @ OUTGO

    def _add_actual_cash(self) -> None:
        given = self._actual.premiums, self._actual.benefits, self._actual.expenses
        self._total -= self._lumps
        for kind, (source, actual) in enumerate(zip(_CASH, given, strict=True)):
            expected = self._paid[:, kind] + self._lumps * (KINDS[kind] == "benefit")
            if actual is None:
                continue
            shares = np.abs(self._paid[:, kind]) + INSTANT * self._opening.sound
            beyond = (actual - expected.sum()) * ratio(shares, shares.sum(), 0)
            self._gains[source] = -OUTGO[kind] * beyond * self._carried[:, kind]
            self._figures[source] += expected.sum(), actual
            self._total += self._gains[source]

    def report(self) -> None:
        case, closing, groups = self._case, self._closing, self._groups
        count = len(groups.names)
        if self._no_reason:
            message = f"{self._no_reason:,} policies are gone with no end_reason"
            case.warn("reasons_missing", f"{message}, so their gain is unexplained: give `ended`")
        first, last = ["interest", *_CASH], [_OTHER_ENDS, _PREMIUM, _INCREASES, _OTHER]
        order = [*first, *(name for name in self._gains if name not in (*first, *last)), *last]
        gains = {
            n: np.bincount(groups.opening, self._gains[n], count) for n in order if n in self._gains
        }
        total = np.bincount(groups.opening, self._total, count)
        new = np.setdiff1d(np.flatnonzero(closing.sound), self._after)
        if new.size:
            gains[_NEW] = np.bincount(groups.closing[new], -closing.values[new] @ OUTGO, count)
            total = total + gains[_NEW]
        gains |= {
            "unexplained": total - np.sum([0 * total, *gains.values()], axis=0),
            "total": total,
        }
        expected, actual = np.array([self._figures.get(name, [np.nan] * 2) for name in gains]).T
        sources, by_group = {"source": list(gains)}, np.stack(list(gains.values()), axis=1)
        self._report.add(
            "sources", [case], sources, expected=expected, actual=actual, gain=by_group.sum(axis=0)
        )
        self._report.add("group_sources", [case], {"group": groups.names}, sources, gain=by_group)
