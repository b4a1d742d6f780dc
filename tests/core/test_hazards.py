import numpy as np
import pytest
from pytest import approx

from sojourn.core.ageing.hazards import Exposure, HazardFit, standard_errors


@pytest.mark.parametrize("share_of_a_step", [1, 0.25])
def test_a_hazards_standard_error_falls_with_the_expected_deaths(share_of_a_step):
    """Deaths are known only to fall in their stretch, and ages balance about 0."""
    people, hazard = 400, 0.8
    ages, ones = np.resize([-1.0, 1.0], people), np.ones(people)
    data = Exposure(ones[:, None], ages, share_of_a_step * ones, -ones.astype(int), ones)
    errors, _ = standard_errors(data, HazardFit(np.full((1, 1, 1), 2 * hazard), 0, 0), timed=False)
    dying = -np.expm1(-hazard * share_of_a_step)
    assert errors.item() / 2 == approx(hazard / np.sqrt(people * dying))
