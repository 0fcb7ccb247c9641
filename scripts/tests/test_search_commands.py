"""The searcher's place in each command."""

import json
import re

import pytest

from cpmss import Core, InputError, SearcherSpec
from cpmss_cli.main import main
from cpmss_pynq.project.generate import plan

SPEC = SearcherSpec(5, 1 / 4, 2)


@pytest.fixture
def call(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        capsys.readouterr()
        assert main([*line.split(), "--json"]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


@pytest.fixture
def recording(call, tmp_path):
    (tmp_path / "payload").write_bytes(b"found in the fabric")
    call("transmit payload -o sent.sigmf-meta --sf 5 --packet-bytes 10")
    return "sent.sigmf-meta"


def test_receive_gives_the_same_packets_on_either_device(call, recording):
    model, virtual = (
        call(f"receive {recording} --transforms 2 --device {name}") for name in ("model", "virtual")
    )
    assert model["packets"] == virtual["packets"] and model["counts"] == virtual["counts"]
    assert [bytes.fromhex(p["payload"]) for p in model["packets"]] == [b"found in t", b"he fabric"]
    assert model["clocks_per_chip"] is None
    assert virtual["clocks_per_chip"] == pytest.approx(SPEC.symbol_clocks() / 31, rel=0.05)


def test_receive_keeps_to_a_bitstreams_searcher(call, recording):
    from cpmss_pynq.virtual import virtual_bitstream

    built, plain = (virtual_bitstream(Core(searcher=s)) for s in (SearcherSpec(5, 1 / 8), None))
    line = f"receive {recording} --device model --bitstream"
    assert call(f"{line} {built}")["searched"] == [{"sf": 5, "max_offset": 15625}]
    assert "wider --search-range" in call(f"{line} {built} --max-offset 20e3", 2)
    assert "SF 5 alone" in call(f"{line} {built} --sf 6", 2)
    assert "1 transform;" in call(f"{line} {built} --transforms 4", 2)
    assert "has no searcher" in call(f"{line} {plain}", 2)
    assert "serves one SF" in call(f"receive {recording} --device model --sf 5,6", 2)
    assert "from 5 to 10" in call(f"receive {recording} --device virtual --sf 12", 2)


def test_a_project_has_the_searcher_on_request(call, tmp_path):
    result = call("generate -o out --board pynq-z2 --search-sf 5 --search-range 1/4 --transforms 2")
    assert Core.from_json((tmp_path / "out/cpmss.json").read_text()).searcher == SPEC
    assert "cpmss_searcher.v" in result["files"]
    scripts = "".join(path.read_text() for path in tmp_path.glob("out/*.tcl"))
    assert "searcher_dma/M_AXIS_MM2S" in scripts and "searcher/m_axis" in scripts
    assert "CPMSS_SEARCHER_THRESHOLD" in (tmp_path / "out/cpmss_registers.h").read_text()


def test_bench_times_the_searcher(call):
    result = call("bench --sizes 1 --seconds 0 --board pynq-z2 --search-sf 5 --transforms 2")
    search = result["searcher"]
    assert search["checked"] > 0 == result["mismatches"]
    assert search["clocks_per_chip"] == pytest.approx(SPEC.symbol_clocks() / 31, rel=0.05)
    assert search["projected_chips_per_second"] == pytest.approx(100e6 / search["clocks_per_chip"])


@pytest.mark.parametrize(("sf", "reach"), [(9, "1/4"), (10, "1/16")])
def test_a_search_too_wide_for_the_board_is_refused_with_the_widest_that_fits(call, sf, reach):
    error = call(f"generate -o out --board pynq-z2 --search-sf {sf} --search-range {reach}", 2)
    spec = SearcherSpec(sf, float(re.search(r"RAMB18 .* use --search-range ([\d.]+\d)", error)[1]))
    plan(Core(searcher=spec), "pynq-z2", None, fit_lanes=True)
    wider = SearcherSpec(sf, (spec.side + 1) / spec.bin_cells)
    with pytest.raises(InputError, match="does not fit"):
        plan(Core(searcher=wider), "pynq-z2", None, fit_lanes=True)
