from pathlib import Path
from typing import get_args

import sojourn.calculations
from sojourn.calculations.insurance.portfolio.request import Term
from sojourn.calculations.registry import CALCULATIONS
from sojourn.parameters.types.product import CashFlow
from sojourn.presentation.fields import fields_of


def test_each_calculation_has_a_folder_with_the_same_four_files():
    top = Path(sojourn.calculations.__file__).parent
    folders = [path.parent for path in top.rglob("definition.py") if path.parent.name != "engine"]
    assert len(folders) == len(CALCULATIONS)
    for folder in folders:
        assert {"request.py", "tables.py", "compute.py"} <= {path.name for path in folder.iterdir()}


def test_a_column_can_vary_every_term_that_is_a_number():
    numbers = {name for name, own in fields_of(CashFlow).items() if own.kinds[0].form == "number"}
    assert numbers == set(get_args(Term))
