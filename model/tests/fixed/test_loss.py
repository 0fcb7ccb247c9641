import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.verify
def test_the_default_widths_lose_at_most_a_tenth_of_a_db():
    script = Path(__file__).parents[3] / "benchmarks/losses.py"
    assert subprocess.run([sys.executable, script, "default"]).returncode == 0
