"""The invented block behind `examples/extract.csv`, and that file as a system might write it."""

import sys
from datetime import date, timedelta
from pathlib import Path

import numpy as np

AS_AT = date(2027, 1, 1)
MODES = {"A": 1, "S": 2, "Q": 4, "M": 12}
HEADINGS = (
    "POLICY_NO,PLAN,GENDER,DOB,ISSUE_DATE,STATUS,TERM_DATE,CLAIM_DATE,MODE,MODAL_PREMIUM,"
    "CURRENT_DAILY_BENEFIT,POOL_REMAINING"
)


def months_before(months):
    year, month = divmod(12 * AS_AT.year + AS_AT.month - 1 - int(months), 12)
    return date(year, month + 1, 1)


def block():
    """Births and issues are on the first of a month, so that ages are whole months."""
    rng, policies = np.random.default_rng(7), []
    for number in range(360):
        in_force, issue_age = int(rng.integers(14, 260)), int(rng.integers(55 * 12, 72 * 12))
        plan = "LEVEL" if number < 200 else "GROW3"
        first = float(rng.choice([100, 150, 200]))
        daily = round(first * (1.03 if plan == "GROW3" else 1) ** (in_force // 12), 2)
        status = str(rng.choice(list("ACPLD"), p=[0.76, 0.06, 0.05, 0.07, 0.06]))
        mode = str(rng.choice(list(MODES), p=[0.3, 0.1, 0.2, 0.4]))
        yearly = first * (14 if plan == "LEVEL" else 22) * 1.05 ** (issue_age / 12 - 60)
        days = int(rng.integers(20, 400))
        drawn = max(days - 90, 0) * (status == "C")
        left = daily * (int(rng.integers(30, 400)) if status == "P" else 3 * 365.25 - drawn)
        policies.append(
            {
                "id": f"LTC{40_001 + number}",
                "plan": plan,
                "sex": str(rng.choice(["male", "female"])),
                "age_months": issue_age + in_force,
                "months": in_force,
                "status": status,
                "days": days,
                "mode": mode,
                "instalment": round(yearly / MODES[mode], 2) * (status != "P"),
                "daily": daily,
                "pool_left": round(left, 2),
            }
        )
    return policies


def line(policy):
    def dated(day):
        return day.strftime("%d-%b-%Y")

    event = dated(AS_AT - timedelta(days=policy["days"]))
    cells = [
        *(policy["id"], policy["plan"], {"male": 1, "female": 2}[policy["sex"]]),
        *(dated(months_before(policy[name])) for name in ("age_months", "months")),
        policy["status"],
        event if policy["status"] in "LD" else "",
        event if policy["status"] == "C" else "",
        policy["mode"],
        *(f"{policy[name]:.2f}" for name in ("instalment", "daily", "pool_left")),
    ]
    return ",".join(map(str, cells))


def text():
    lines = ["Long-term care in force as at 1 January 2027 (invented)", "", HEADINGS]
    for plan in ("LEVEL", "GROW3"):
        own = [policy for policy in block() if policy["plan"] == plan]
        total = sum(policy["instalment"] for policy in own)
        lines += [*map(line, own), f"Subtotal {plan},,,,,,,,,{total:.2f},,"]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(text())
