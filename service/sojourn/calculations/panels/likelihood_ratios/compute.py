"""The likelihood-ratio test between two fits to one panel."""

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.likelihood_ratios.request import LikelihoodRatioRequest
from sojourn.parameters.kit.schema import listing


def compare_fits(case: Case[LikelihoodRatioRequest], report: Report) -> None:
    from scipy.special import chdtrc

    smaller, larger = case.request.records()
    statistic = max(smaller.minus_2_log_likelihood - larger.minus_2_log_likelihood, 0)
    freedom = larger.parameters - smaller.parameters
    report.add(
        "test",
        [case],
        statistic=statistic,
        degrees_of_freedom=freedom,
        p_value=chdtrc(freedom, statistic),
        aic_change=2 * freedom - statistic,
    )
    if lost := [term for term in smaller.terms if term not in larger.terms]:
        case.warn(
            "nesting_doubtful",
            f"the larger model lacks {listing(lost, 3)}. The p-value holds only if the smaller is "
            "a special case of it all the same; the change in AIC holds in any case",
        )
    added = [term for term in larger.terms if term not in smaller.terms]
    if on_edge := [term for term in added if term.endswith((" intercept", " misclassification"))]:
        case.warn(
            "test_on_boundary",
            f"the smaller model has a rate or chance of 0 for {listing(on_edge, 3)}, which is the "
            "edge of its range, so the p-value is too large",
        )
