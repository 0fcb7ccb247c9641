"""Links, channels and devices in words, for headings."""

from __future__ import annotations

from ..channel import Channel
from ..waveform import Link

#: What each device is. Only one of them is hardware.
DEVICE_LABELS = {
    "virtual": "the virtual board (Verilator simulation, not hardware)",
    "board": "the board",
    "model": "the bit-true model",
}


def describe(link: Link) -> str:
    """A link in one line, for headings."""
    w = link.waveform
    parts = [f"CIM ({w.index_bits}, {w.psk_bits})" if w.psk_bits else f"IM, K {w.codewords}"]
    parts.append(f"SF {w.sf}")
    if link.users > 1:
        parts.append(f"{link.users} users, β {link.beta:g}")
    if w.pilot_interval:
        parts.append(f"a pilot every {w.pilot_interval} symbols")
    return ", ".join(parts)


def describe_channel(channel: Channel) -> str:
    """A channel in one line, for headings."""
    parts = {
        "AWGN" if channel.fading == "awgn" else "Rayleigh fading": True,
        f"Rapp amplifier at {channel.ibo_db or 0:g} dB IBO": channel.ibo_db is not None,
        f"carrier offset {channel.carrier_offset:g}": channel.carrier_offset,
        f"phase noise {channel.phase_noise:g}°": channel.phase_noise,
        f"timing offset {channel.timing_offset:g}": channel.timing_offset,
    }
    return ", ".join(filter(parts.get, parts))
