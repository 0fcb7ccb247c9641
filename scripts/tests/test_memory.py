import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.verify
def test_the_largest_links_fit_a_512_mb_board():
    # In a process of its own, since a child's peak starts at its parent's.
    benchmark = Path(__file__).parents[2] / "benchmarks/memory.py"
    assert subprocess.run([sys.executable, benchmark, "--quick"]).returncode == 0
