"""Observed against expected shares of each state, by time since people's first visits."""

from dataclasses import dataclass

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.fits.coefficients import PanelCase
from sojourn.calculations.panels.fits.design import Design, Spans
from sojourn.calculations.panels.fits.regression import Regression
from sojourn.core.arrays import INSTANT, Array, Indices, ratio, sum_by
from sojourn.core.estimation.hidden import HiddenStates
from sojourn.core.estimation.propagation import HIGHEST_CAP, QUICK_CAP, propagate

_STEPS = 8
_FOLLOWED = 0.9  # the table ends at this quantile of the times for which people are followed
_PEOPLE_AT_ONCE = 20_000


def report_prevalence(
    case: PanelCase, data: Design, fit: Regression, hidden: HiddenStates | None, report: Report
) -> None:
    request, visits = case.request, data.visits
    since = visits.time - visits.time[visits.latest(visits.first)]
    followed = since[visits.last]
    step = float(f"{np.quantile(followed[followed > 0], _FOLLOWED) / _STEPS:.2g}")
    # Only a run of release 0.1.0 is stored without the field.
    of_first_release = report.replaying and "prevalence_check" not in request.model_fields_set
    if request.prevalence_check == "last_seen" or of_first_release:
        observed, expected = _last_seen(case, data, fit, since, step)
    else:
        follow_up = _FollowUp.of(case, data, fit, hidden, since, step)
        dead = follow_up.dead()
        mixes = follow_up.mixes()
        observed, expected = np.concatenate([mixes * (1 - dead.sum(-1, keepdims=True)), dead], -1)
    axes = ({"time": step * np.arange(1, _STEPS + 1)}, {"state": request.structure.names})
    seen = ~np.isnan(observed).any(axis=1, keepdims=True)
    report.add("prevalence", [case], *axes, observed=observed, expected=expected, keep=seen)


@dataclass(frozen=True)
class _FollowUp:
    """The model, run along each person's own follow-up from their first state. It is told that
    they are still alive and nothing more, so both sides lose the same people at the same times."""

    case: PanelCase
    data: Design
    since: Array
    """`[visit]`: years since the person's first."""
    step: float
    spans: Spans
    """Each within one step."""
    mix: Array
    """`[living, span]`: the expected shares among those alive at its end."""
    hazard: Array
    """`[absorbing, span]`: the cumulative hazard over it."""
    errors: Array
    """`[true, seen]`, for the living states."""

    @classmethod
    def of(
        cls,
        case: PanelCase,
        data: Design,
        fit: Regression,
        hidden: HiddenStates | None,
        since: Array,
        step: float,
    ) -> "_FollowUp":
        living, seen = case.request.structure.living, data.sightings
        spans, whole = data.spans.split(since, step * np.arange(1, _STEPS + 1))
        rates = np.exp(np.minimum(fit.matrix(data) @ data.columns, 200))
        events = np.minimum(rates[:, whole] * spans.years, HIGHEST_CAP)
        first = np.flatnonzero(data.visits.first[spans.visit] & np.roll(spans.closes, 1))
        opening = spans.visit[first]
        errors: Array = np.eye(data.moves.states)
        start = seen.shown[:, opening].astype(float)
        if hidden:
            log_odds = fit.estimate[fit.of_hidden_states]
            errors = hidden.chances(log_odds)[0]
            if case.request.first_state != "seen":
                start = np.where(seen.trusted[opening], start, errors @ start)
                start *= hidden.shares(log_odds)[:, None]
        wanted = since[spans.visit] + spans.start < (_STEPS + 0.5) * step
        counts = np.add.reduceat(wanted.astype(np.intp), first)

        ends = np.zeros((data.moves.states, len(whole)))
        for low in range(0, len(first), _PEOPLE_AT_ONCE):
            people = low + np.argsort(-counts[low : low + _PEOPLE_AT_ONCE], kind="stable")
            here = start[:, people]
            for depth in range(counts[people[0]]):
                own = first[people[counts[people] > depth]] + depth
                here = here[:, : len(own)]
                here[living:] = 0
                here /= np.maximum(here.sum(axis=0), 1e-300)
                here = propagate(data.moves, here, events[:, own])[0]
                ends[:, own] = here
        alive = np.maximum(ends[:living].sum(axis=0), 1e-300)
        dying = ends[living:]
        hazard = -np.log(alive) * ratio(dying, dying.sum(axis=0), 0)
        mix = ends[:living] / alive
        return cls(case, data, since, step, spans, mix, hazard, errors[:living, :living])

    @property
    def weights(self) -> Array:
        """`[visit]`: that of the person's first."""
        visits = self.data.visits
        return visits.weights[visits.latest(visits.first)]

    def _by_step(self, steps: Indices, values: Array) -> Array:
        """Values `[column, item]` added up into `[step, column]`, for the steps in the table."""
        if not len(values):
            return np.zeros((_STEPS, 0))
        inside = np.where((steps >= 0) & (steps < _STEPS), steps, _STEPS)
        return sum_by(inside, values.T, _STEPS + 1)[:_STEPS]

    def dead(self) -> Array:
        """`[observed or expected, step, absorbing]`, by the life-table method."""
        request = self.case.request
        visits = self.data.visits
        spans = self.spans
        states, shown = request.structure, self.data.sightings.shown
        if states.living == len(states.names):
            return np.zeros((2, _STEPS, 0))
        timed = np.isin(states.names[states.living :], request.exact_entry) | request.exact_times
        died = np.asarray(~shown[: states.living].any(axis=0))
        news = died | ~shown[states.living :].any(axis=0) | visits.last
        next_news = np.flatnonzero(news)[np.cumsum(news)[spans.visit]]
        hazard = sum_by(next_news, self.hazard.T, len(news)).T
        step_of = np.maximum(np.ceil(self.since / self.step - INSTANT).astype(np.intp) - 1, 0)

        # A death of unknown cause is shared out as the model expects.
        causes = (
            shown[states.living :] * (hazard + 1e-300) * (died & np.roll(~died, 1) & ~visits.first)
        )
        observed = self._by_step(step_of, ratio(causes, causes.sum(axis=0), 0) * self.weights)
        # A timed death is expected as the hazard passes, and another at the visit that finds it.
        middle = self.since[spans.visit] + spans.start + spans.years / 2
        passing = self.hazard * self.weights[spans.visit]
        total = hazard.sum(axis=0)
        found = hazard * ratio(-np.expm1(-total), total, 0) * self.weights
        expected = np.where(
            timed,
            self._by_step((middle / self.step).astype(np.intp), passing),
            self._by_step(step_of, found),
        )

        last = visits.last & ~visits.first
        reached = self.since[last] / self.step - np.arange(_STEPS)[:, None]
        whole_step = died[last] | ~timed.all()
        at_risk = (
            np.where(whole_step, reached > INSTANT, np.clip(reached, 0, 1)) @ self.weights[last]
        )
        chances = ratio(np.stack([observed, expected]), at_risk[:, None], 0)
        chances /= np.maximum(chances.sum(axis=-1, keepdims=True), 1)
        surviving = np.cumprod(1 - chances.sum(axis=-1, keepdims=True), axis=1)
        before = np.concatenate([np.ones((2, 1, 1)), surviving[:, :-1]], axis=1)
        return np.cumsum(before * chances, axis=1)

    def mixes(self) -> Array:
        """`[observed or expected, step, living]`, at the interviews within half a step of each
        time; NaN where there are none. With exact times, everyone's state is known throughout."""
        request = self.case.request
        seen = self.data.sightings
        spans = self.spans
        living = request.structure.living
        if living == 1:
            return np.ones((2, _STEPS, 1))
        end = (self.since[spans.visit] + spans.start + spans.years) / self.step
        if request.exact_times:
            state = seen.seen[seen.visits.latest(seen.seen >= 0)[spans.visit]]
            checked = np.abs(end - np.rint(end)) < INSTANT / self.step
            expected = self.mix
        else:
            visit = spans.visit + 1
            state = seen.seen[visit]
            # The row for a timed entry is there because of the move, and so is no fair sample.
            entry = seen.dated(np.isin(request.structure.names, request.exact_entry))[visit]
            checked = spans.closes & ~entry
            expected = np.where(seen.trusted[visit], self.mix, self.errors.T @ self.mix)
        weights = self.weights[spans.visit] * (checked & (state >= 0) & (state < living))
        steps = np.floor(end - 0.5).astype(np.intp)
        observed = self._by_step(steps, (state == np.arange(living)[:, None]) * weights)
        sums = np.stack([observed, self._by_step(steps, expected * weights)])
        return ratio(sums, observed.sum(axis=1, keepdims=True))


def _last_seen(case: PanelCase, data: Design, fit: Regression, since: Array, step: float) -> Array:
    """`[observed or expected, step, state]`, among the dead and those still followed."""
    visits = data.visits
    terms = data.covariates
    state = data.sightings.seen
    firsts = np.flatnonzero(visits.first)
    lasts = np.flatnonzero(visits.last)
    expected = np.eye(data.moves.states)[:, state[firsts]]
    rows = []
    for number in range(1, _STEPS + 1):
        columns = terms.columns(len(firsts), terms.after(firsts, (number - 0.5) * step))
        rates = np.exp(np.minimum(fit.matrix(data) @ columns, 200))
        events = np.minimum(rates * step, HIGHEST_CAP)
        if events.max() > QUICK_CAP:
            case.corrected(corrections.SHORT_STAYS)
        for low in range(0, len(firsts), _PEOPLE_AT_ONCE):
            own = slice(low, low + _PEOPLE_AT_ONCE)
            expected[:, own] = propagate(data.moves, expected[:, own], events[:, own])[0]
        seen = state[visits.latest((state >= 0) & (since <= number * step + INSTANT))[lasts]]
        counted = (since[lasts] >= number * step - INSTANT) | (
            seen >= case.request.structure.living
        )
        weights = visits.weights[firsts] * counted
        sums = np.stack([np.bincount(seen, weights, len(expected)), expected @ weights])
        rows.append(ratio(sums, weights.sum(), 0))
    return np.swapaxes(rows, 0, 1)
