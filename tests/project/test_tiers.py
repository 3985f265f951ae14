import re
from pathlib import Path

import tiers


def test_the_tables_name_tests_that_exist():
    """A test that is renamed would otherwise change its tier unnoticed."""
    present = {
        f"{path.stem.removeprefix('test_')}::{name}"
        for path in Path(tiers.__file__).parent.rglob("test_*.py")
        for name in re.findall(r"^def test_(\w+)", path.read_text(encoding="utf-8"), re.MULTILINE)
    }
    assert not {*tiers.SLOW, *tiers.SEEDS_IN_CI, *tiers.CASES_IN_CI} - present
