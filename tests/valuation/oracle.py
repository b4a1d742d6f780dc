"""A slow valuation that reads a request as the manual describes it, and imports nothing of ours.

Lives move only in the middle of each half month. They are counted by state, by when their claim
began and by the pool that they have used. So every period in the request must be whole months, the
model must be Gompertz-Makeham laws, and at most one cash flow may have a pool.
"""

import numpy as np
from scipy.linalg import expm

STEP = 1 / 24
POOL_UNIT = STEP / 4  # of the largest payment, so that a state may pay half as much
TIE = 1e-6


def years(flow, name):
    return flow.get(name, 0) / 365.25


class Oracle:
    def __init__(self, request):
        self.request, policy = request, request["policy"]
        self.flows = {flow["name"]: flow for flow in request["product"]["cash_flows"]}
        self.states, self.end = request["model"]["states"], request["product"]["term"]
        self.start, self.care = policy.get("years_in_force", 0), self.flows["care"]
        self.edges = self.start + STEP * np.arange(round((self.end - self.start) / STEP) + 1)
        self.began = np.append(self.start - policy.get("duration", 0), self.edges[:-1] + STEP / 2)
        self.in_claim = np.isin(self.states, self.care["in_states"])
        self.unit = POOL_UNIT * self.care.get("utilisation", 1)
        left = self.care.get("lifetime_years", 0) - policy.get("pool_used_years", 0)
        self.lives = np.zeros((len(self.states), len(self.began), round(left / self.unit) + 1))
        self.lives[self.states.index(policy.get("state", self.states[0])), 0, -1] = 1
        self.values = dict.fromkeys(self.flows, 0.0)

    def run(self):
        for step, (time, later) in enumerate(zip(self.edges[:-1], self.edges[1:], strict=True)):
            self.pay_while("advance", time, time + TIE)
            self.pay_while("continuous", time + STEP / 4, time + STEP / 4)
            self.move(step, time + STEP / 2)
            self.pay_while("continuous", later - STEP / 4, later - STEP / 4)
            self.pay_while("arrears", later, later - TIE)
            if abs(later - round(later)) < TIE:
                self.lapse("anniversary", time, 1)
        return self.values

    def is_running(self, flow, moment):
        return flow.get("deferred_years", 0) < moment < min(flow.get("term", np.inf), self.end)

    def credit(self, flow, units, moment, paid_at):
        growth, year = flow.get("growth", 0), int(moment)
        size = 1 + growth * year if flow.get("growth_type") == "simple" else (1 + growth) ** year
        value = (
            units * flow["amount"] * size / (1 + self.request["interest"]) ** (paid_at - self.start)
        )
        self.values[flow["name"]] += value
        for other in self.flows.values():
            if flow["kind"] == "premium" and self.is_running(other, moment):
                self.values[other["name"]] += value * other.get("share_of_premium", 0)

    def is_payable(self, flow, moment, longest):
        """By the claim's start."""
        paid_for = moment - self.began - years(flow, "elimination_days")
        waited = self.began > years(flow, "waiting_days") - TIE if "waiting_days" in flow else True
        return waited & (paid_for > 0) & (paid_for < longest)

    def pay_while(self, timing, time, moment):
        due = []
        for flow in self.flows.values():
            periods = time * flow.get("frequency", 1)
            on_date = timing == "continuous" or abs(periods - round(periods)) < TIE
            own = "in_states" in flow and flow.get("timing", "continuous") == timing
            if own and on_date and self.is_running(flow, moment):
                due.append(flow)
        # All are paid to those in force before the last of a pool ends any policy.
        for flow in sorted(due, key=lambda flow: flow is self.care):
            period = STEP / 2 if timing == "continuous" else 1 / flow.get("frequency", 1)
            for name in flow["in_states"]:
                share = flow.get("state_amounts", {}).get(name, flow["amount"]) / flow["amount"]
                claimed = share * flow.get("utilisation", 1) * period
                self.credit(flow, self.pay_state(flow, name, claimed, moment), moment, time)

    def pay_state(self, flow, name, claimed, moment):
        lives = self.lives[self.states.index(name)]
        if "waived_by" in flow and name in self.care["in_states"]:
            return claimed * lives[~self.is_payable(self.care, moment, np.inf)].sum()
        if flow is not self.care:
            return claimed * lives.sum()
        payable = self.is_payable(flow, moment, flow.get("benefit_years", np.inf))
        if "lifetime_years" not in flow:
            return claimed * lives[payable].sum()
        before, levels, used = lives[payable], np.arange(lives.shape[1]), round(claimed / self.unit)
        after = before @ (np.maximum(levels - used, 0)[:, None] == levels)
        after[:, 0] *= not flow.get("ends_policy")
        lives[payable] = after
        return (before @ np.minimum(levels, used)).sum() * self.unit

    def rates(self, time):
        """`[claim start, from, to]`"""
        age = self.request["policy"]["age"] + time - self.start
        rates = np.zeros((len(self.began), len(self.states), len(self.states)))
        for move in self.request["model"]["transitions"]:
            law, origin, target = move["law"], *map(self.states.index, (move["from"], move["to"]))
            rates[:, origin, target] = law["a"] + law["b"] * np.exp(law["c"] * age)
        for item in self.request.get("selection", ()):
            factors = item["factors"]
            rates[:, self.states.index(item["from"])] *= [*factors, 1][min(int(time), len(factors))]
        if termination := self.request.get("termination"):
            # The step's mean factor, since a band may end in the middle of it.
            durations = time - self.began[:, None] + np.array([-TIE, TIE])
            starts, factors = np.array(
                [(r["duration"], r["factor"]) for r in termination["rows"]]
            ).T
            band = np.maximum(np.searchsorted(starts, durations) - 1, 0)
            leaving = np.outer(self.in_claim, ~self.in_claim)
            rates[:, leaving] *= factors[band].mean(axis=1)[:, None]
        return rates - np.eye(len(self.states)) * rates.sum(axis=2, keepdims=True)

    def move(self, step, time):
        self.lapse("continuous", time, STEP / 2)
        rates, self.lives[~self.in_claim, step + 1] = (
            self.rates(time),
            self.lives[~self.in_claim].sum(1),
        )
        self.lives[~self.in_claim, : step + 1] = 0
        # A second copy of each state holds those who have been out of claim during the step.
        out = np.outer(self.in_claim, ~self.in_claim)
        kinds, kind = np.unique(rates, axis=0, return_inverse=True)
        newest = np.broadcast_to(rates[-1], kinds.shape)
        both = np.block([[kinds * ~out, kinds * out], [0 * kinds, newest]])
        whole, half = (expm(both * part)[kind, : len(self.states)] for part in (STEP, STEP / 2))
        halfway = sum(np.split(np.einsum("is,sij->sj", self.lives.sum(axis=2), half), 2, axis=1))
        self.pay_on_moves(np.einsum("si,sij->ij", halfway, rates) * STEP, time)
        self.lives, again = np.split(np.einsum("isl,sij->jsl", self.lives, whole, order="C"), 2)
        self.lives[:, step + 1] += again.sum(axis=1)
        self.lapse("continuous", time, STEP / 2)

    def pay_on_moves(self, moves, time):
        for flow in self.flows.values():
            covered = self.is_running(flow, time) and time > years(flow, "waiting_days")
            if "on_entering" in flow and covered:
                origins = set(flow.get("from_states", self.states)) - {flow["on_entering"]}
                count = moves[
                    np.isin(self.states, list(origins)), self.states.index(flow["on_entering"])
                ]
                paid_at, frequency = time, flow.get("frequency", 1)
                if flow.get("timing") == "arrears":
                    last = min(flow.get("term", np.inf), self.end)
                    paid_at = min(np.ceil(time * frequency) / frequency, last)
                self.credit(flow, count.sum(), time, paid_at)

    def lapse(self, timing, time, for_years):
        lapse = self.request.get("lapse")
        if lapse and lapse.get("timing", "anniversary") == timing:
            chance = [row["value"] for row in lapse["rows"] if row["policy_year"] <= time + 1][-1]
            self.lives[~self.in_claim] *= (1 - chance) ** for_years
