"""Verilator's line and toggle coverage of the regression. `make verify` prints the report."""

import re
from collections import Counter

import pytest

from cpmss import Core, Link, Waveform
from cpmss_rtl.regression.runner import build_simulator, core_sources, simulate

CORES = {
    "hadamard": Core(Link(Waveform(4, 2, 3, oversampling=8), users=2)),
    "bank": Core(Link(Waveform(4, 2, 2, mod_index="1/3", memory=2), users=2)),
}
#: Flip-flops that no input can toggle in these cores, as patterns of "module.register[bit]".
UNREACHABLE = (
    # A square is 0 or 1 modulo 4.
    r"square_[iq]\[1\]",
    # The first search sees the correlator's output, which stays below half of full scale here.
    r"canceller1__decision__search\.(candidate|power|square_[iq])\[(29|30|31)\]",
    # Only one symbol is inside the correlator as the next one ends.
    r"selector__waiting\.level\[[12]\]",
    # Chips rotate the phase by an even number of the steps that PSK needs.
    r"settled\[0\]",
    # The PSK order is held to the largest.
    r"canceller1\.order\[3\]",
    # Bits that are the same in every entry of a table, and the low bits of products with them.
    r"product_b\[(6|8|11)\]",
    r"derotated_(b|ii|qi)\[(\d|1[012])\]",
    r"lane2\.(iq|qq)2\[0\]",
)


def unescape(name):
    return re.sub(r"__0([0-9a-fA-F]{2})", lambda found: chr(int(found[1], 16)), name)


def measure(core, folder):
    """Whether each point was hit: lines and branches, all toggles, and flip-flops' toggles."""
    simulator = build_simulator(core, flags=["--coverage-line", "--coverage-toggle"])
    assert not simulate(core, simulator, folder).failures
    texts = {f"{kind}.v": text for kind, text in core_sources(core).items()}
    lines = {file: text.splitlines() for file, text in texts.items()}
    registers = {
        (module, name)
        for module, body in re.findall(
            r"(?ms)^module (\w+)(.*?)^endmodule", "".join(texts.values())
        )
        for name in re.findall(r"(?m)^ +\\?([^\s\[]+) +<= ", body)
    }

    hits = {"lines": Counter(), "toggles": Counter(), "flip-flop toggles": Counter()}
    data = (folder / "coverage.dat").read_text(encoding="latin-1")
    for key, count in re.findall(r"(?m)^C '(.*)' (\d+)$", data):
        point = dict(item.split("\x02") for item in key.split("\x01")[1:])
        kind, module = unescape(point["page"]).split("/")
        if point["f"] not in lines:
            continue
        if kind == "v_toggle":
            name = unescape(point["o"])
            hits["toggles"][f"{module}.{name}"] += int(count)
            if (module, re.split(r"[\[:]", name)[0]) in registers:
                hits["flip-flop toggles"][f"{module}.{name}"] += int(count)
        # Yosys opens each `always @*` with an empty `if`, only to have it run at time 0.
        elif not (line := lines[point["f"]][int(point["l"]) - 1]).endswith(") begin end"):
            hits["lines"][f"{point['f']}:{point['l']} {point['o']}: {line.strip()}"] += int(count)
    return hits


@pytest.mark.verify
@pytest.mark.parametrize("name", CORES)
def test_every_line_runs_and_every_flip_flop_toggles(name, tmp_path):
    hits = measure(CORES[name], tmp_path)
    missed = {
        kind: [p for p, count in points.items() if not count] for kind, points in hits.items()
    }
    for kind, points in hits.items():
        print(f"{kind}: {1 - len(missed[kind]) / len(points):.1%} of {len(points):,}")
    assert missed["lines"] == []
    waived = re.compile("|".join(UNREACHABLE))
    assert [point for point in missed["flip-flop toggles"] if not waived.search(point)] == []
