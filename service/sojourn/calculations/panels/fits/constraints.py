"""A fit's coefficients, and the free parameters that are left once some are fixed or equal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sojourn.calculations.panels.fits.covariates import Covariates
from sojourn.calculations.panels.fits.request import GivenValue, PanelFitRequest, TermOfMove
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.errors import InvalidRequestError
from sojourn.parameters.kit.schema import listing

Label = tuple[str, str, str]
"""A coefficient's `from`, `to` and `term`."""

_ROUNDING = 1e-11


@dataclass(frozen=True)
class Coefficients:
    """Those of the log rates come first, and then any of hidden states."""

    labels: list[Label]
    transition: Indices
    """Of each coefficient of the log rates."""
    term: Indices
    parameter: Indices
    """Of every coefficient. Those that are `shared` have the same one."""
    fixed: Mapping[int, float] = field(default_factory=dict)
    equal: Sequence[Sequence[int]] = ()
    initial: Mapping[int, float] = field(default_factory=dict)


def coefficients(request: PanelFitRequest, terms: Covariates, hidden: list[Label]) -> Coefficients:
    labels = []
    listed = []
    parameters = dict[object, int]()
    names = terms.names
    for index, move in enumerate(request.transitions):
        own = {0, *(t for name in request.covariates_of(move) for t in terms.terms_of[name])}
        for term in sorted(own):
            groups = [
                group
                for group, effect in enumerate(request.shared)
                if term in terms.terms_of[effect.covariate]
                and move.pair in (other.pair for other in effect.transitions)
            ]
            key = (groups[0] if groups else move.pair, term)
            listed.append((index, term, parameters.setdefault(key, len(parameters))))
            labels.append((*move.pair, names[term]))
    transition, term_of, parameter = np.array(listed).T
    labels += hidden

    def place(given: TermOfMove, pointer: str) -> int:
        if given.label not in labels:
            own = [term for *pair, term in labels if tuple(pair) == given.pair]
            detail = (
                f"its terms are {listing(own, 30)}" if own else "it is not among the transitions"
            )
            raise InvalidRequestError(
                f"{given.from_!r} to {given.to!r} has no term {given.term!r}: {detail}",
                pointer,
            )
        return labels.index(given.label)

    def values(given: list[GivenValue], name: str) -> dict[int, float]:
        found: dict[int, float] = {}
        for index, item in enumerate(given):
            if (own := place(item, f"/{name}/{index}")) in found:
                raise InvalidRequestError("this coefficient is given twice", f"/{name}/{index}")
            found[own] = float(np.log(item.rate)) if item.rate else item.value or 0.0
        return found

    return Coefficients(
        labels=labels,
        transition=transition,
        term=term_of,
        parameter=np.append(parameter, len(parameters) + np.arange(len(hidden))),
        fixed=values(request.fixed, "fixed"),
        equal=[
            [place(item, f"/equal/{group}/{index}") for index, item in enumerate(items)]
            for group, items in enumerate(request.equal)
        ],
        initial=values(request.initial, "initial"),
    )


class Parameters:
    """The free parameters, which are coefficients of centred and scaled covariates.

    The scaled coefficients are `offset + spread @ free`, and `unscale` turns them into the user's.
    """

    def __init__(self, listed: Coefficients, centre: Array, scale: Array):
        """`centre` and `scale` are `[term]`."""
        self._listed = listed
        count = len(listed.labels)
        term, transition = listed.term, listed.transition
        into_intercept = (term == 0)[:, None] * (transition[:, None] == transition) * centre[term]
        self.unscale = np.eye(count)
        self.unscale[: len(term), : len(term)] = (np.eye(len(term)) - into_intercept) / scale[term]
        self.spread = np.eye(listed.parameter.max() + 1)[listed.parameter]
        self.offset: Array = np.zeros(count)
        self._owners = list(range(self.spread.shape[1]))

        unit = np.eye(count)
        for place, value in listed.fixed.items():
            self._require(unit[place], value, place, "/fixed")
        for first, *others in listed.equal:
            for other in others:
                self._require(unit[other] - unit[first], 0, other, "/equal")

    def _require(self, weights: Array, value: float, place: int, pointer: str) -> None:
        """Makes `weights @ coefficients` equal `value`, by solving for one free parameter: that
        of the coefficient at `place` where possible."""
        slopes = weights @ self.unscale @ self.spread
        gap = value - weights @ self.unscale @ self.offset
        slopes[np.abs(slopes) < _ROUNDING * np.abs(weights @ self.unscale).max()] = 0
        if not slopes.any():
            if abs(gap) > _ROUNDING * (1 + abs(value)):
                origin, target, term = self._listed.labels[place]
                detail = f"{term!r} from {origin!r} to {target!r} is held at two different values"
                raise InvalidRequestError(detail, pointer)
            return
        own = np.abs(slopes) * (np.array(self._owners) == self._listed.parameter[place])
        pivot = int((own if own.any() else np.abs(slopes)).argmax())
        column = self.spread[:, pivot] / slopes[pivot]
        self.offset = self.offset + column * gap
        self.spread = np.delete(self.spread - np.outer(column, slopes), pivot, axis=1)
        del self._owners[pivot]

    def hold_at(self, free: Array) -> None:
        """Leaves nothing free."""
        self.offset, self.spread, self._owners = self.scaled(free), self.spread[:, :0], []

    @property
    def size(self) -> int:
        return len(self._owners)

    @property
    def to_user(self) -> Array:
        """`[coefficient, free]`: the slopes of the user's coefficients."""
        slopes = self.unscale @ self.spread
        rounding = _ROUNDING * (np.abs(self.unscale) @ np.abs(self.spread))
        return np.asarray(slopes * (np.abs(slopes) > rounding))

    @property
    def held(self) -> Mask:
        """`[coefficient]`: whether it has one value, whatever the free parameters are."""
        return ~np.asarray(self.to_user.any(axis=1))

    def scaled(self, free: Array) -> Array:
        return np.asarray(self.offset + self.spread @ free)

    def coefficients(self, free: Array) -> Array:
        values = self.to_user @ free + self.unscale @ self.offset
        for place, value in self._listed.fixed.items():
            values[place] = value
        return np.asarray(values)

    def free_at(self, coefficients: Array) -> Array:
        return np.linalg.lstsq(self.to_user, coefficients - self.unscale @ self.offset)[0]

    def start(self, guess: Array) -> Array:
        """From a guess at the scaled coefficients, and the `initial` values that replace it."""
        listed = self._listed
        scaled = guess.copy()
        given = {**listed.initial, **listed.fixed}
        for group in listed.equal:
            if values := [given[place] for place in group if place in given]:
                given = dict.fromkeys(group, values[0]) | given

        def depends_on_others(place: int) -> bool:
            return bool(np.count_nonzero(self.unscale[place]) != 1)

        # Intercepts are set last, because their scaled values depend on those of their slopes.
        for place in sorted(given, key=depends_on_others):
            change = (given[place] - self.unscale[place] @ scaled) / self.unscale[place, place]
            scaled[listed.parameter == listed.parameter[place]] += change
        by_parameter = np.zeros(listed.parameter.max() + 1)
        by_parameter[listed.parameter] = scaled
        return by_parameter[self._owners]
