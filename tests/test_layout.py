from pathlib import Path

import sojourn.calculations
from sojourn.calculations.registry import CALCULATIONS


def test_each_calculation_has_a_folder_with_the_same_four_files():
    top = Path(sojourn.calculations.__file__).parent
    folders = [path.parent for path in top.rglob("definition.py") if path.parent.name != "engine"]
    assert len(folders) == len(CALCULATIONS)
    for folder in folders:
        assert {"request.py", "tables.py", "compute.py"} <= {path.name for path in folder.iterdir()}
