"""Insurance products: named cash flows and their terms."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sojourn.core.valuation.terms import PaymentTiming
from sojourn.parameters.kit.marks import Holds, one_of, unless, when
from sojourn.parameters.kit.schema import (
    Age,
    Amount,
    FieldError,
    Fraction,
    LivingState,
    Name,
    Parameter,
    Schema,
    State,
    Years,
    later_field,
    require_distinct,
)

Span = Annotated[float, Field(ge=0.001, le=200)]
Days = Annotated[float, Field(ge=0, le=36_525)]
Factor = Annotated[float, Field(ge=0, le=1_000), Holds.FACTOR]
StateList = Annotated[list[LivingState], Field(min_length=1)]

CashFlowName = Annotated[Name, Holds.CASH_FLOW]

DAYS_A_YEAR = 365.25
_WHOLE_PERIODS = 1e-4

_CLAIM_TERMS = (
    "elimination_days",
    "benefit_years",
    "lifetime_years",
    "utilisation",
    "state_amounts",
    "elimination_basis",
    "restoration_days",
    "growth_from",
    "run_off",
    "paid_up",
    "dates_from",
    "guaranteed_years",
)
_SUM_TERMS = ("reduced_by", "premiums_returned", "less_claims")
_LUMP_SUM_TERMS = ("once", "on_lapse", *_SUM_TERMS)
_NOT_FOR_PREMIUMS = (
    *(*_CLAIM_TERMS, "waiting_days", "on_entering", "share_of_premium", "at_term"),
    *_LUMP_SUM_TERMS,
)
_NOT_AT_TERM = ("timing", "frequency", "deferred_years", "waiting_days")
_NOT_GUARANTEED = ("lifetime_years", "paid_up", "deferred_years", "elimination_basis")
_OWN_PATTERN = (
    *("in_states", "on_entering", "from_states", "amount", "timing", "frequency", "growth"),
    *(
        "growth_type",
        "growth_years",
        "factors",
        "waiting_days",
        "at_term",
        *_CLAIM_TERMS,
        *_LUMP_SUM_TERMS,
    ),
)


class PaidUpTerms(Schema):
    """What a policy keeps when it lapses: a shortened benefit period, or a reduced benefit."""

    after_years: Years = 0.0
    """A policy that lapses sooner keeps nothing."""
    minimum_days: Days = 0.0
    """The smallest pool, in days of the full benefit."""
    unpaid_premiums: Literal["counted", "left_out"] | None = None
    """Whether premiums that were waived, or not due, in an earlier claim add to the pool. Default:
    `counted`, with a warning where it matters. Only `simulations` can leave them out."""
    shares: Annotated[list[Fraction], Field(min_length=1, max_length=200)] | None = later_field()
    """In place of a smaller pool: the share of the benefit that a lapse in policy year 1, 2, ...
    keeps; the last holds."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.shares and (self.minimum_days or self.unpaid_premiums):
            raise FieldError("cannot be used with a pool of the premiums paid", "shares")
        return self


class CashFlow(Schema):
    """Payments made in states, on entering a state or lapsing, or as a share of the premiums."""

    usual = (
        *("in_states", "on_entering", "share_of_premium", "amount", "timing", "frequency"),
        *("growth", "elimination_days", "benefit_years", "lifetime_years", "waived_by"),
    )
    applies = (
        *one_of("in_states", "on_entering", "on_lapse", "share_of_premium"),
        *one_of("amount", "premiums_returned"),
        (("per_policy",), when("amount")),
        (("waived_by",), when("kind", "premium")),
        (_NOT_FOR_PREMIUMS, unless("kind", "premium")),
        (("paid_up",), when("kind", "benefit")),
        (("restoration_days", "ends_policy"), when("lifetime_years")),
        (_OWN_PATTERN, unless("share_of_premium")),
        (("frequency",), unless("timing", "continuous")),
        (("from_states", "once"), when("on_entering")),
        (_CLAIM_TERMS, when("in_states")),
        (("once", "on_lapse"), unless("in_states")),
        (_SUM_TERMS, unless("in_states", despite="at_term")),
        (("at_term",), when("in_states")),
        ((*_CLAIM_TERMS, *_NOT_AT_TERM), unless("at_term")),
        (("less_claims",), when("premiums_returned")),
        (("dates_from",), unless("timing", "continuous")),
        (("growth_type", "growth_years", "growth_from"), when("growth")),
        (("elimination_basis",), when("elimination_days")),
    )

    name: Name
    """Names the cash flow in results and in overrides."""
    kind: Literal["premium", "benefit", "expense"]
    """Premiums come in; benefits and expenses go out."""
    in_states: StateList | None = None
    """The living states in which `amount` is paid per year."""
    on_entering: State | None = None
    """The state on entering which `amount` is paid as a lump sum."""
    from_states: StateList | None = None
    """With `on_entering`: only on moves from these states. Default: from any."""
    on_lapse: bool = False
    """In place of `on_entering`: a lump sum on lapsing, such as a surrender value."""
    share_of_premium: Annotated[float, Field(ge=0, le=1_000), Holds.PERCENT] | None = None
    """For commission and the like: this fraction of every premium, paid with it. Acquisition costs
    may be many times the first premium."""
    amount: Amount | None = None
    """Per year, or the lump sum, in the first policy year. A premium without one is solved for."""
    per_policy: bool | None = later_field()
    """In a portfolio: whether `amount` is for each policy, as a fee is, and so is not multiplied by
    the policy's own `amount`."""
    premiums_returned: Annotated[float, Field(ge=0, le=100), Holds.PERCENT] | None = None
    """In place of a lump sum's `amount`: this share of the premiums that have fallen due so far,
    waived ones included, without interest."""
    less_claims: bool | None = later_field()
    """With `premiums_returned`: less the benefits paid so far, and not below 0."""
    at_term: bool | None = later_field()
    """With `in_states`: a lump sum at the `term`, to a policy that is then in those states."""
    once: bool = False
    """Whether a lump sum is for the first entry only."""
    reduced_by: CashFlowName | None = None
    """A benefit with a lifetime pool. The lump sum is multiplied by the share of it that is left.
    """
    timing: PaymentTiming = "continuous"
    """Paid continuously, or at the start or the end of each period."""
    frequency: Literal[1, 2, 3, 4, 6, 12] = 1
    """Periods per year, counted from issue. Each pays that fraction of a yearly amount."""
    dates_from: Literal["issue", "claim"] | None = later_field()
    """With `claim`, periods count from the end of each claim's elimination. Default: `issue`."""
    deferred_years: Annotated[float, Field(ge=0, le=200)] = 0.0
    """Years from issue before payments start. 1 makes a renewal expense."""
    term: Span | None = None
    """Years from issue at which payments stop: a premium term, or 1 for a first-year expense."""
    until_age: Age | None = None
    """The attained age at which payments stop."""
    run_off: bool = False
    """Whether a claim that begins before the term, or `until_age`, is paid to its own end."""
    growth: Annotated[float, Field(gt=-1, le=1), Holds.PERCENT] = 0.0
    """The yearly increase, as a fraction, made on each policy anniversary."""
    growth_type: Literal["compound", "simple"] = "compound"
    """Whether each increase is on the latest amount or on the first."""
    growth_years: Annotated[float, Field(ge=0, le=200)] | None = None
    """Growth stops after so many anniversaries."""
    growth_from: Literal["issue", "claim"] = "issue"
    """With `claim`, each claim starts at `amount` and grows on its own anniversaries."""
    factors: Annotated[list[Factor], Field(min_length=1, max_length=200)] | None = None
    """Multiply the amount in policy years 1, 2, ...; the last holds."""
    elimination_days: Days = 0.0
    """Unpaid days at the start of each claim. A year has 365.25."""
    elimination_basis: Literal["each_claim", "lifetime"] = "each_claim"
    """With `lifetime`, days of elimination add up over claims, and are served once."""
    benefit_years: Span | None = None
    """The most years paid in one claim, after elimination."""
    guaranteed_years: Span | None = later_field()
    """Once a claim is paid, so many years are paid whatever happens."""
    lifetime_years: Span | None = None
    """The pool for all claims together, in years of the full `amount`."""
    restoration_days: Days | None = None
    """The pool refills after so many unbroken days out of claim, even if it was spent."""
    ends_policy: bool = False
    """Whether the policy ends when this pool is spent."""
    utilisation: Annotated[float, Field(ge=0.01, le=1), Holds.PERCENT] = 1.0
    """The fraction of the amount that is claimed. The pool drains at the same fraction."""
    state_amounts: dict[LivingState, Amount] = {}
    """Yearly amounts for those of `in_states` that do not pay `amount`, such as home care."""
    waiting_days: Days = 0.0
    """A claim that begins within this many days of issue is never paid."""
    waived_by: CashFlowName | None = None
    """For a premium: the benefit whose claims waive it, once they have served their elimination."""
    paid_up: PaidUpTerms | None = None
    """A policy that lapses keeps this benefit, with no premium and no more growth, from a pool of
    the premiums paid. The pool is at most what was left."""

    def _forbid(self, names: tuple[str, ...], reason: str) -> None:
        given = self.model_fields_set
        for name in (own for own in names if own in given):
            value = getattr(self, name)
            if value != type(self).model_fields[name].default and value is not False:
                raise FieldError(f"{name} cannot be used {reason}", name)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.term is not None and self.term <= self.deferred_years:
            raise FieldError("the cash flow would stop before deferred_years starts it", "term")
        self._check_kind()
        self._check_pool()
        if self.per_policy and self.amount is None:
            raise FieldError("needs an amount", "per_policy")
        if self.share_of_premium is not None:
            self._forbid(_OWN_PATTERN, "with share_of_premium, which follows the premiums")
            return self
        self._check_payments()
        if self.in_states is None:
            self._check_lump_sum()
        else:
            self._check_annuity(self.in_states)
        return self

    def _check_kind(self) -> None:
        if self.kind != "premium":
            self._forbid(("waived_by",), "here: only a premium is waived")
        else:
            self._forbid(_NOT_FOR_PREMIUMS, "on a premium")
        if self.kind != "benefit":
            self._forbid(("paid_up",), "on an expense")

    def _check_pool(self) -> None:
        if self.restoration_days is not None and not self.lifetime_years:
            raise FieldError("needs lifetime_years: there is no pool to refill", "restoration_days")
        if self.ends_policy and not self.lifetime_years:
            raise FieldError("needs lifetime_years: there is no pool to spend", "ends_policy")

    def _check_payments(self) -> None:
        if [bool(self.in_states), bool(self.on_entering), self.on_lapse].count(True) != 1:
            raise FieldError(
                "give exactly one of in_states, on_entering, on_lapse and share_of_premium"
            )
        if self.premiums_returned is not None:
            self._forbid(("amount",), "with premiums_returned, which stands in its place")
        elif self.amount is None and self.kind != "premium":
            raise FieldError("only a premium can be solved for, so give the amount", "amount")
        if self.timing == "continuous":
            self._forbid(("frequency",), "with continuous timing: choose advance or arrears")
        if self.timing == "continuous" and self.dates_from == "claim":
            raise FieldError("needs dates: choose the timing advance or arrears", "dates_from")
        if self.premiums_returned is None:
            self._forbid(("less_claims",), "without premiums_returned")
        if self.on_entering is None:
            self._forbid(("from_states", "once"), "without on_entering")

    def _check_lump_sum(self) -> None:
        self._forbid(_CLAIM_TERMS, "on a lump sum")
        if self.timing == "advance":
            raise FieldError("a lump sum cannot be paid before the move that causes it", "timing")

    def _check_guarantee(self, years: float) -> None:
        self._forbid(_NOT_GUARANTEED, "with guaranteed_years")
        if years > (self.benefit_years or years):
            raise FieldError("is longer than benefit_years", "guaranteed_years")
        if self.timing != "continuous":
            if abs((years * self.frequency + 0.5) % 1 - 0.5) > _WHOLE_PERIODS:
                raise FieldError("must be a whole number of payments", "guaranteed_years")
            if self.dates_from != "claim":
                self._forbid(("growth_from",), "with a guarantee on dates from issue")

    def _check_annuity(self, states: list[str]) -> None:
        if self.at_term:
            self._forbid((*_CLAIM_TERMS, *_NOT_AT_TERM), "with at_term, which is one lump sum")
        else:
            self._forbid(_SUM_TERMS, "with in_states: it is for a lump sum")
        self._forbid(("once", "on_lapse"), "with in_states: it is for a lump sum")
        if self.dates_from == "claim":
            self._forbid(("elimination_basis",), "with dates_from 'claim'")
        if self.guaranteed_years:
            self._check_guarantee(self.guaranteed_years)
        require_distinct(states, "the state", "in_states")
        for state, amount in self.state_amounts.items():
            if state not in states:
                raise FieldError("this state is not among in_states", "state_amounts", state)
            if amount and not self.amount:
                raise FieldError("is the full benefit, so it cannot be 0 here", "amount")


class Product(Parameter):
    """A contract on one life."""

    type: Literal["product"]
    term: Span | None = None
    """Years from issue after which nothing is paid but claims that run off. Default: for life."""
    cash_flows: Annotated[list[CashFlow], Field(min_length=1, max_length=30)]
    """Its premiums, benefits and expenses."""

    @cached_property
    def content(self) -> str:
        return self.model_dump_json()

    def __copy__(self) -> Self:
        copy = super().__copy__()
        vars(copy).pop("content", None)  # its fields may be about to change
        return copy

    @property
    def unknown(self) -> int | None:
        """The place of the premium that is to be solved for."""
        flows = enumerate(self.cash_flows)
        return next((i for i, f in flows if f.kind == "premium" and f.amount is None), None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_distinct((flow.name for flow in self.cash_flows), "the name", "cash_flows", "name")
        benefits = {
            f.name for f in self.cash_flows if f.kind == "benefit" and f.in_states and not f.at_term
        }
        pooled = {f.name for f in self.cash_flows if f.kind == "benefit" and f.lifetime_years}
        has_premium = any(flow.kind == "premium" for flow in self.cash_flows)
        ending = next((flow for flow in self.cash_flows if flow.ends_policy), None)
        for index, flow in enumerate(self.cash_flows):
            at = ("cash_flows", index)
            if flow.kind == "premium" and flow.amount is None and index != self.unknown:
                raise FieldError("only one premium can be solved for", *at, "amount")
            for field in ("share_of_premium", "premiums_returned"):
                if getattr(flow, field) is not None and not has_premium:
                    raise FieldError("the product has no premium", *at, field)
            if flow.waived_by and flow.waived_by not in benefits:
                raise FieldError("must name a benefit that is paid in_states", *at, "waived_by")
            for field, years in (
                ("deferred_years", 1),
                ("waiting_days", 1 / DAYS_A_YEAR),
                ("elimination_days", 1 / DAYS_A_YEAR),
            ):
                if self.term and not flow.run_off and getattr(flow, field) * years >= self.term:
                    raise FieldError(
                        "lasts the product's whole term, so nothing is paid", *at, field
                    )
            if flow.reduced_by and flow.reduced_by not in pooled:
                raise FieldError("must name a benefit that has lifetime_years", *at, "reduced_by")
            if flow.ends_policy and flow is not ending:
                raise FieldError("only one pool can end the policy", *at, "ends_policy")
        return self
