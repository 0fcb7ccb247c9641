from dataclasses import replace

from cpmss import Core
from cpmss.device.cores import descriptor
from cpmss.device.registers import Register, RegisterField, single
from cpmss_rtl.cores.bus.control import Control

DETECTOR = descriptor(Core(), "detector")
MAP = DETECTOR.registers


def test_a_setting_takes_only_the_bytes_strobed(run):
    drive = {"bus.awaddr": MAP["pilot_interval"].offset, "bus.wdata": 0x3A5, "bus.wstrb": 0b10}
    drive |= {"bus.awvalid": [1, 1, 0], "bus.wvalid": [1, 1, 0]}
    (interval,) = run(Control(DETECTOR), 4, drive, "settings.pilot_interval")
    assert interval.tolist() == [0, 0, 0x300, 0x300]


def test_a_counter_adds_up_its_events(run, rng):
    clipped = [*rng.integers(5, size=20), 0]
    drive = {"events.clipped": clipped, "bus.araddr": MAP["clipped"].offset}
    drive["bus.arvalid"] = [0] * 22 + [1, 0]
    (word,) = run(Control(DETECTOR), 26, drive, "bus.rdata")
    assert word[-1] == sum(clipped)


def test_a_read_gives_the_word_at_the_address_of_its_handshake(run, rng):
    words = {MAP["identity"].offset: 0x43504D44, MAP["version"].offset: 1, 0xFC: 0}
    address = rng.choice(list(words), 100)
    drive = {"bus.arvalid": 1, "bus.araddr": address, "bus.rready": 1}
    taken, valid, word = run(Control(DETECTOR), 100, drive, "bus.arready bus.rvalid bus.rdata")
    assert word[valid == 1].tolist() == [words[at] for at in address[taken == 1][:33]]


def test_a_second_command_has_a_pulse_of_its_own(run):
    described = replace(
        DETECTOR, own_registers=[MAP["symbols"], single("go", 0x80, "pulse", "", 1)]
    )
    drive = {"bus.awaddr": 0x80, "bus.wdata": 1, "bus.wstrb": 1}
    drive |= {"bus.awvalid": [1, 1, 0], "bus.wvalid": [1, 1, 0]}
    go, reset = run(Control(described), 5, drive, "settings.go settings.reset")
    assert go.tolist() == [0, 0, 1, 0, 0] and not reset.any()


def test_fields_share_a_register_and_start_at_their_own_values(run):
    low, high = (RegisterField(n, 6, "", kind="setting", initial=5) for n in ("low", "high"))
    described = replace(
        DETECTOR, own_registers=[MAP["symbols"], Register("both", 0x80, (low, high))]
    )
    drive = {"bus.awaddr": 0x80, "bus.wdata": 0xFFF, "bus.wstrb": 0b10}
    drive |= {"bus.awvalid": [1, 1, 0], "bus.wvalid": [1, 1, 0]}
    low, high = run(Control(described), 4, drive, "settings.low settings.high")
    assert low.tolist() == [5] * 4 and high.tolist() == [5, 5, 0b111101, 0b111101]
