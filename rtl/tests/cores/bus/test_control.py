from cpmss import Core
from cpmss.registers import register_map
from cpmss_rtl.cores.bus.control import Control

MAP = register_map("detector")


def test_a_setting_takes_only_the_bytes_strobed(run):
    drive = {"bus.awaddr": MAP["pilot_interval"].offset, "bus.wdata": 0x3A5, "bus.wstrb": 0b10}
    drive |= {"bus.awvalid": [1, 1, 0], "bus.wvalid": [1, 1, 0]}
    (interval,) = run(Control(Core(), "detector"), 4, drive, "settings.pilot_interval")
    assert interval.tolist() == [0, 0, 0x300, 0x300]


def test_a_counter_adds_up_its_events(run, rng):
    clipped = [*rng.integers(5, size=20), 0]
    drive = {"events.clipped": clipped, "bus.araddr": MAP["clipped"].offset}
    drive["bus.arvalid"] = [0] * 22 + [1, 0]
    (word,) = run(Control(Core(), "detector"), 26, drive, "bus.rdata")
    assert word[-1] == sum(clipped)
