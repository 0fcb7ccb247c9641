"""cocotb tests of the cores' register files."""

from typing import Any

import cocotb

from cpmss.device.registers import ADDRESS_BITS

from .bench import CORES, SEED, Bench, Ports


@cocotb.test()
@cocotb.parametrize(kind=list(CORES))
async def register_map(dut: Any, kind: str) -> None:
    """Every address reads as the map says, after reset and after random writes of any width."""
    bench = await Bench.start(dut, "register_map" + kind)
    ports = Ports(bench, kind)
    w, r = ports.control.write_if, ports.control.read_if
    for channel in (w.aw_channel, w.w_channel, w.b_channel, r.ar_channel, r.r_channel):
        channel.set_pause_generator(bench.pauses(0.4, 2))
    image, writable = bytearray(2**ADDRESS_BITS), bytearray(2**ADDRESS_BITS)
    for entry in ports.map.values():
        word = slice(entry.offset, entry.offset + 4)
        image[word] = entry.initial.to_bytes(4, "little")
        if entry.access == "setting":
            writable[word] = (2 ** sum(f.width for f in entry.fields) - 1).to_bytes(4, "little")
    settable = [at for at, mask in enumerate(writable) if mask]
    clock, after_reset = ports.map["clock"].offset, bytes(image)

    async def expect_image() -> None:
        # One long read is many transactions in flight at once.
        got = (await bench.within(5000, "read data", ports.control.read(0, len(image)))).data
        wrong = [at for at in range(len(image)) if got[at] != image[at] and at // 4 != clock // 4]
        assert not wrong, (
            f"seed {SEED}: byte {wrong[0]:#x} is {got[wrong[0]]}, not {image[wrong[0]]}"
        )

    async def write(address: int, data: bytes) -> None:
        await bench.within(5000, "write response", ports.control.write(address, data))
        for at, byte in enumerate(data, address):
            image[at] = image[at] & ~writable[at] | byte & writable[at]

    await expect_image()
    await write(0, b"\xff" * len(image))
    await expect_image()
    for address in bench.rng.permutation(settable)[::2]:
        await write(int(address), bench.rng.bytes(1))
    await expect_image()
    await write(0, bench.rng.bytes(len(image)))
    await expect_image()
    # An address's two lowest bits only pick bytes within the register.
    first = settable[1] if settable[1:] else 0x28
    for address in range(first, first + 4):
        await write(address, bench.rng.bytes(1))
        got = (await bench.within(5000, "read data", ports.control.read(address, 1))).data[0]
        assert got == image[address], f"seed {SEED}: byte {address:#x} is {got}"
    # It is the reset that gives each setting its value, and not only the power-up.
    await write(0, bytes(~byte & 0xFF for byte in after_reset))
    await bench.reset()
    image[:] = after_reset
    await expect_image()


@cocotb.test()
@cocotb.parametrize(kind=list(CORES))
async def clock_counter(dut: Any, kind: str) -> None:
    """The clock counter counts every clock, and the reset register leaves it alone."""
    bench = await Bench.start(dut, "clock_counter")
    ports = Ports(bench, kind)
    await ports.write("reset", 1)
    readings = []
    for wait in (1, 1, 101):
        await bench.clocks(wait)
        readings.append(await ports.read("clock"))
    first, second, third = readings
    assert (third - second) - (second - first) == 100, f"the counter read {readings}"
    await ports.write("reset", 1)
    assert await ports.read("clock") > third, "the reset register cleared the counter"


@cocotb.test()
@cocotb.parametrize(kind=list(CORES))
async def counter_width(dut: Any, kind: str) -> None:
    """All 32 bits of each counter carry and read back. No run is that long, so they are preset."""
    bench = await Bench.start(dut, "counter_width")
    ports = Ports(bench, kind)
    control = getattr(dut, kind).control
    for name, entry in ports.map.items():
        if entry.access == "counter":
            control[f"{name}_count"].value = 2**32 - 1
            await bench.clocks(1)
            got = await ports.read(name)
            assert got < 20 if name == "clock" else got == 2**32 - 1, f"{name} reads {got:#x}"
    await bench.reset()
    await ports.expect_counters(**{field.name: 0 for field in CORES[kind].fields("counter")})
