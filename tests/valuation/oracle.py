"""A slow valuation that reads a request as the manual describes it, and imports nothing of ours.

Lives move only in the middle of each half month. They are counted by state, by when they last went
into or out of claim, by the elimination that they have served and by the pool that they have left.
So every period in the request must be whole months, the model must be Gompertz-Makeham laws, and
only the cash flow "care" may have claim terms. Restoration needs a quarter of a month more, so that
no gap between claims equals it. A paid-up benefit needs a pool, unless it has `shares`. So does
`less_claims`, with a level benefit and a premium that is due in every state. Dates from a claim,
and a guarantee, need an elimination.
"""

import numpy as np
from scipy.linalg import expm

STEP = 1 / 24
POOL_UNIT = STEP / 4  # of the largest payment, so that a state may pay half as much
TIE = 1e-6
IN_FORCE, PAID_UP = "in force", "paid up"


def years(flow, name):
    return flow.get(name, 0) / 365.25


class Oracle:
    """`lives` holds arrays `[state, began, served, level]`: the policies in force; those that are
    paid up, times their benefit's size; and for each lump sum that is paid once, or that returns
    premiums, the policies that have not had it, or their premiums."""

    def __init__(self, request):
        self.request, policy = request, request["policy"]
        self.flows = {flow["name"]: flow for flow in request["product"]["cash_flows"]}
        self.states, self.care = request["model"]["states"], self.flows["care"]
        self.start, self.term = policy.get("years_in_force", 0), request["product"]["term"]
        self.end = self.term + (self.care["benefit_years"] + 0.5 if "run_off" in self.care else 0)
        self.edges = self.start + STEP * np.arange(round((self.end - self.start) / STEP) + 1)
        self.began = np.append(self.start - policy.get("duration", 0), self.edges[:-1] + STEP / 2)
        self.in_claim = np.isin(self.states, self.care["in_states"])
        self.unit = POOL_UNIT * self.care.get("utilisation", 1)
        self.values = dict.fromkeys(self.flows, 0.0)

        once_in_life = self.care.get("elimination_basis") == "lifetime"
        self.to_serve = round(years(self.care, "elimination_days") / STEP * 2) * once_in_life
        served = min(
            round(years(policy, "elimination_served_days") / STEP * 2), self.to_serve + once_in_life
        )
        full = round(self.care.get("lifetime_years", 0) / self.unit)
        left = full - round(policy.get("pool_used_years", 0) / self.unit)
        state = self.states.index(policy.get("state", self.states[0]))
        first = np.zeros(
            (len(self.states), len(self.began), self.to_serve + 1 + once_in_life, full + 1)
        )
        first[state, 0, served, left] = 1
        self.lives = {IN_FORCE: first} | ({PAID_UP: 0 * first} if "paid_up" in self.care else {})
        premium = self.flows["premium"]
        missed = 0 if self.states[state] in premium["in_states"] else policy.get("duration", 0)
        for name, flow in self.flows.items():
            if flow.get("once"):
                other_ways_in = "from_states" in flow and self.in_claim.sum() > 1
                self.lives[name] = first * (
                    other_ways_in or flow["on_entering"] != self.states[state]
                )
            if "premiums_returned" in flow:
                paid = policy.get("premiums_paid", self.premiums_by(self.start - missed))
                self.lives[name] = first * paid
            if "less_claims" in flow:
                del self.lives[name]
        self.drawn = (left - np.arange(full + 1)) * self.unit * self.care["amount"]
        self.drawn += policy.get("claims_paid", 0)
        self.overpaid = policy.get("premiums_paid", np.nan) - self.premiums_by(self.start)
        self.overpaid = np.nan_to_num(self.overpaid)

    def run(self):
        self.start_guarantees(self.start, None)
        for step, (time, later) in enumerate(zip(self.edges[:-1], self.edges[1:], strict=True)):
            self.pay_while("advance", time, time + TIE)
            self.pay_on_own_dates(time, 1, "advance")
            self.pay_while("continuous", time + STEP / 4, time + STEP / 4)
            self.restore(time + STEP / 2)
            self.lapse("continuous", time + STEP / 2, STEP / 2)
            self.pay_on_own_dates(time + STEP / 2, 0.5)
            self.move(step, time + STEP / 2)
            self.pay_on_own_dates(time + STEP / 2, 0.5)
            self.lapse("continuous", time + STEP / 2, STEP / 2)
            self.pay_while("continuous", later - STEP / 4, later - STEP / 4)
            self.pay_while("arrears", later, later - TIE)
            self.pay_on_own_dates(later, 1, "arrears")
            self.pay_at_term(later)
            if abs(later - round(later)) < TIE:
                self.restore(later + STEP / 2, share=0.5)  # those whose wait ends about now
                self.lapse("anniversary", later, 1)
        return self.values

    def stops(self, flow):
        issue_age = self.request["policy"]["age"] - self.start
        return min(flow.get("term", np.inf), self.term, flow.get("until_age", np.inf) - issue_age)

    def is_running(self, flow, moment):
        return flow.get("deferred_years", 0) < moment and (
            moment < self.stops(flow) or "run_off" in flow
        )

    def is_due(self, flow, timing, time, moment):
        periods = time * flow.get("frequency", 1)
        on_date = timing == "continuous" or abs(periods - round(periods)) < TIE
        own = "in_states" in flow and flow.get("timing", "continuous") == timing
        own &= "at_term" not in flow and "dates_from" not in flow
        return own and on_date and self.is_running(flow, moment)

    def grown(self, flow, elapsed):
        growth, rises = (
            flow.get("growth", 0),
            np.minimum(elapsed // 1, flow.get("growth_years", 99)),
        )
        return 1 + growth * rises if flow.get("growth_type") == "simple" else (1 + growth) ** rises

    def size(self, flow, moment):
        factors = flow.get("factors", [1])
        grown = 1 if flow.get("growth_from") == "claim" else self.grown(flow, moment)
        return grown * factors[min(int(moment), len(factors) - 1)]

    def premiums_by(self, time):
        flow, total = self.flows["premium"], 0
        for first in STEP / 2 * np.arange(round(time / STEP * 2)):
            last = first + STEP / 2
            for timing, date, moment in [
                ("advance", first, first + TIE),
                ("continuous", first, first + TIE),
                ("arrears", last, last - TIE),
            ]:
                if self.is_due(flow, timing, date, moment):
                    period = STEP / 2 if timing == "continuous" else 1 / flow.get("frequency", 1)
                    total += flow["amount"] * period * self.size(flow, moment)
        return total

    def credit(self, flow, units, moment, paid_at):
        amount = flow.get("premiums_returned", flow.get("amount"))
        value = units * amount / (1 + self.request["interest"]) ** (paid_at - self.start)
        self.values[flow["name"]] += value
        for other in self.flows.values():
            if flow["kind"] == "premium" and self.is_running(other, moment):
                self.values[other["name"]] += value * other.get("share_of_premium", 0)

    def is_covered(self):
        """`[began]`"""
        waited = self.began > (years(self.care, "waiting_days") or -np.inf) - TIE
        return waited & (self.began < (self.stops(self.care) if "run_off" in self.care else np.inf))

    def is_payable(self, moment, longest):
        """`[began, served]`"""
        paid_for = moment - self.began - years(self.care, "elimination_days") * (not self.to_serve)
        in_window = self.is_covered() & (paid_for > 0) & (paid_for < longest)
        served = np.arange(self.lives[IN_FORCE].shape[2])
        in_arrears = 0 < -moment % STEP < 2 * TIE
        return np.outer(in_window, served >= self.to_serve + (in_arrears and self.to_serve > 0))

    def pay_while(self, timing, time, moment):
        due = [flow for flow in self.flows.values() if self.is_due(flow, timing, time, moment)]
        # The last of a pool ends the policy after what is paid for the past, and before the rest.
        for flow in sorted(due, key=lambda flow: (flow is self.care) != (timing == "advance")):
            period = STEP / 2 if timing == "continuous" else 1 / flow.get("frequency", 1)
            for state, share in self.shares(flow):
                pay = self.pay_care if flow is self.care else self.pay_other
                self.credit(flow, pay(flow, state, share * period, moment), moment, time)
            if flow is self.care and timing != "continuous":
                self.start_guarantees(time, 1)
        if timing == "continuous" and self.to_serve:
            for lives in self.lives.values():
                serving = np.ix_(self.in_claim, self.is_covered())
                served = np.roll(lives[serving], 1, axis=2)
                served[:, :, -1] += served[:, :, 0]
                served[:, :, 0] = 0
                lives[serving] = served

    def shares(self, flow):
        for name in flow["in_states"]:
            share = flow.get("state_amounts", {}).get(name, flow["amount"]) / flow["amount"]
            yield self.states.index(name), share * flow.get("utilisation", 1)

    def pay_on_own_dates(self, time, share, only=None):
        """Claims that began in the middle of a step are paid half before a move, half after."""
        flow, timing = self.care, self.care.get("timing", "continuous")
        moment = time + (-TIE if timing == "arrears" else TIE)
        if only not in (None, timing.replace("continuous", "advance")):
            return
        if timing == "continuous" or "dates_from" in flow:
            self.start_guarantees(time, share)
        if "dates_from" in flow and self.is_running(flow, moment):
            periods = (time - self.began - years(flow, "elimination_days")) * flow["frequency"]
            for state, claimed in self.shares(flow):
                claimed = claimed * share / flow["frequency"]
                paid = self.pay_care(
                    flow, state, claimed, moment, abs((periods + 0.5) % 1 - 0.5) < TIE
                )
                self.credit(flow, paid, moment, time)

    def start_guarantees(self, time, share):
        """For claims whose first payment is now; with no `share`, for one that is under way."""
        flow, timing = self.care, self.care.get("timing", "continuous")
        period = STEP / 2 if timing == "continuous" else 1 / flow.get("frequency", 1)
        side = -TIE if timing == "arrears" else TIE
        first = self.began + years(flow, "elimination_days")
        if "dates_from" in flow:
            first = first + period * (timing == "arrears")
        elif timing != "continuous":
            first = np.ceil((first - side) / period) * period
        chosen = first + side < time if share is None else abs(first - time) < TIE
        for slot in np.flatnonzero(chosen & self.is_covered() & ("guaranteed_years" in flow)):
            claims = sum(
                own * self.lives[IN_FORCE][state, slot].sum() for state, own in self.shares(flow)
            )
            for number in range(round(flow["guaranteed_years"] / period)):
                date = first[slot] + (number + 0.5 * (timing == "continuous")) * period
                if date + side > self.start and self.is_running(flow, date + side):
                    paid = claims * (share or 1) * period * self.size(flow, date + side)
                    self.credit(flow, paid, date + side, date)

    def pay_at_term(self, time):
        for name, lives in self.lives.items():
            for flow in self.paid_to(name, "at_term"):
                if abs(time - self.stops(flow)) < TIE:
                    there = lives[np.isin(self.states, flow["in_states"])]
                    self.pay_lump_sum(flow, there.sum(axis=(0, 1, 2)), time)

    def pay_other(self, flow, state, claimed, moment):
        lives, claimed = self.lives[IN_FORCE][state], claimed * self.size(flow, moment)
        for name, other in self.flows.items():
            if flow["kind"] == "premium" and "premiums_returned" in other and name in self.lives:
                self.lives[name][state] += lives * claimed * flow["amount"]
        if "waived_by" in flow and self.in_claim[state]:
            return claimed * lives[~self.is_payable(moment, np.inf)].sum()
        return claimed * lives.sum()

    def pay_care(self, flow, state, claimed, moment, on_date=None):
        payable, total = self.is_payable(moment, flow.get("benefit_years", np.inf)), 0
        if on_date is not None:
            payable &= on_date[:, None]
        if "guaranteed_years" in flow:
            payable &= ~self.is_payable(moment, flow["guaranteed_years"])
        size = self.size(flow, moment)
        if flow.get("growth_from") == "claim":
            size = size * self.grown(flow, moment - self.began[np.nonzero(payable)[0]])
        for name, lives in self.lives.items():
            before, levels = lives[state][payable], np.arange(lives.shape[-1])
            paid = before.sum(axis=1) * claimed
            if "lifetime_years" in flow:
                used = round(claimed / self.unit)
                paid = before @ np.minimum(levels, used) * self.unit
                after = before @ (np.maximum(levels - used, 0)[:, None] == levels)
                if flow.get("ends_policy"):
                    # Of those who end in the middle of a step, half are there for its move.
                    after[:, 0] *= 0.5 * (abs(moment % STEP - STEP / 4) < TIE)
                lives[state][payable] = after
            total += np.sum(paid * {IN_FORCE: size, PAID_UP: 1}.get(name, 0))
        return total

    def rates(self, time):
        """`[began, from, to]`"""
        age = self.request["policy"]["age"] + time - self.start
        rates = np.zeros((len(self.began), len(self.states), len(self.states)))
        for move in self.request["model"]["transitions"]:
            law, origin, target = move["law"], *map(self.states.index, (move["from"], move["to"]))
            rates[:, origin, target] = law["a"] + law["b"] * np.exp(law["c"] * age)
        for item in self.request.get("selection", ()):
            factors = item["factors"]
            rates[:, self.states.index(item["from"])] *= [*factors, 1][min(int(time), len(factors))]
        # The step's mean factor, since a band may end in the middle of it.
        durations = np.maximum(time - self.began[:, None] + np.array([-TIE, TIE]), 0)
        factors, onset_ages = np.ones(durations.shape), age - time + self.began[:, None]
        for row in self.request.get("termination", {}).get("rows", ()):
            factors[(durations >= row["duration"]) & (onset_ages >= row.get("onset_age", 0))] = row[
                "factor"
            ]
        rates[:, np.outer(self.in_claim, ~self.in_claim)] *= factors.mean(axis=1)[:, None]
        return rates - np.eye(len(self.states)) * rates.sum(axis=2, keepdims=True)

    def move(self, step, time):
        count, all_rates = len(self.states), self.rates(time)
        for name, lives in self.lives.items():
            rates, once = all_rates, self.flows.get(name, {}).get("once")
            if once:
                rates = rates * ~self.paying_moves(self.flows[name])
            # A second copy of each state holds those who went into or out of claim in the step.
            crossing = self.in_claim[:, None] != self.in_claim
            kinds, kind = np.unique(rates[: step + 1], axis=0, return_inverse=True)
            newest = np.broadcast_to(rates[step + 1], kinds.shape)
            both = np.block([[kinds * ~crossing, kinds * crossing], [0 * kinds, newest]])
            whole, half = (expm(both * part)[kind, :count] for part in (STEP, STEP / 2))
            held = lives[:, : step + 1]
            same, new = np.split(np.einsum("isl,sij->sjl", held.sum(axis=2), half), 2, axis=1)
            moves = np.einsum("sil,sij->ijl", same, all_rates[: step + 1])
            moves += np.einsum("sil,ij->ijl", new, all_rates[step + 1])
            for flow in self.paid_to(name, "on_entering"):
                self.pay_lump_sum(flow, moves[self.paying_moves(flow)].sum(axis=0) * STEP, time)
            flat = held.reshape(count, step + 1, -1).swapaxes(0, 1)
            moved = (whole.swapaxes(1, 2) @ flat).swapaxes(0, 1).reshape(-1, *held.shape[1:])
            held[:], lives[:, step + 1] = moved[:count], moved[count:].sum(axis=1)
            if self.care.get("ends_policy"):
                lives[self.in_claim, :, :, 0] = 0

    def restore(self, time, share=1):
        if "restoration_days" in self.care:
            rested = np.ix_(
                ~self.in_claim, time - self.began > years(self.care, "restoration_days")
            )
            for name, lives in self.lives.items():
                if name != PAID_UP:
                    full = np.zeros(lives[rested].shape)
                    full[..., -1] = lives[rested].sum(axis=-1)
                    lives[rested] += share * (full - lives[rested])

    def paying_moves(self, flow):
        origins = set(flow.get("from_states", self.states)) - {flow["on_entering"]}
        return np.outer(
            np.isin(self.states, list(origins)), np.isin(self.states, flow["on_entering"])
        )

    def paid_to(self, name, event):
        """The lump sums that are paid to one of `lives`."""
        return [
            flow
            for own, flow in self.flows.items()
            if event in flow and name == (own if own in self.lives else IN_FORCE)
        ]

    def pay_lump_sum(self, flow, by_level, time):
        moment = time - TIE
        if self.is_running(flow, moment) and moment > years(flow, "waiting_days"):
            paid_at, frequency = time, flow.get("frequency", 1)
            if flow.get("timing") == "arrears":
                paid_at = min(np.ceil(moment * frequency) / frequency, self.stops(flow))
            shares = np.linspace(0, 1, len(by_level)) if "reduced_by" in flow else 1
            if "less_claims" in flow:
                shares *= np.maximum(self.premiums_by(time) + self.overpaid - self.drawn, 0)
            self.credit(flow, np.sum(by_level * shares) * self.size(flow, moment), moment, paid_at)

    def lapse(self, timing, time, for_years):
        lapse = self.request.get("lapse")
        if not lapse or lapse.get("timing", "anniversary") != timing:
            return
        chance = [row["value"] for row in lapse["rows"] if row["policy_year"] < time + 1 - TIE][-1]
        for name, lives in self.lives.items():
            if name != PAID_UP:
                lapsing = lives[0] * (1 - (1 - chance) ** for_years)
                lives[0] -= lapsing
                for flow in self.paid_to(name, "on_lapse"):
                    self.pay_lump_sum(flow, lapsing.sum(axis=(0, 1)), time)
                if name == IN_FORCE and "paid_up" in self.care:
                    self.make_paid_up(lapsing, time)

    def make_paid_up(self, lapsing, time):
        terms, size = self.care["paid_up"], self.size(self.care, time - TIE)
        if time > terms["after_years"] - TIE and "shares" in terms:
            share = terms["shares"][min(int(time - TIE), len(terms["shares"]) - 1)]
            self.lives[PAID_UP][0] += lapsing * size * share
        elif time > terms["after_years"] - TIE:
            bought = (self.premiums_by(time) + self.overpaid) / self.care["amount"] / size
            levels = np.arange(lapsing.shape[-1])
            kept = np.minimum(levels, max(bought, years(terms, "minimum_days")) / self.unit)
            self.lives[PAID_UP][0] += (
                lapsing @ np.maximum(1 - abs(kept[:, None] - levels), 0) * size
            )
