import numpy as np
import pytest

from sojourn.calculations.insurance.portfolio import model_points, tasks


@pytest.fixture
def as_if_large(monkeypatch):
    """Small books then take the sweeps and the model points."""
    monkeypatch.setattr(tasks, "FEW", 0)
    monkeypatch.setattr(model_points, "_POINTS_IN_A_SINGLE", np.inf)
