"""Write the distorted NOMA downlink of run as a recording, with its true bits and gains.

It is one packet of random bytes as it reaches one user, scaled to full scale, to be replayed by
detect, a board or a signal generator.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from .. import console, iq_files
from ..options import CHANNEL, LINK, SEED, Option, Options, sweep, whole

if TYPE_CHECKING:
    from cpmss import Channel, Link
    from cpmss.arrays import Complexes

#: The metadata holds a gain for each symbol, and is read whole.
MAX_SYMBOLS = 10**6
#: Noise this far down is lost in the rounding of any format.
NO_NOISE_DB = 200

OPTIONS = (
    *iq_files.WRITING,
    Option("symbols", "symbols for each user, 8 to 1e6", whole, 1000, metavar="N"),
    Option("ebn0", "Eb/N0 in dB (default: no noise)", sweep, metavar="DB"),
    Option("user", "whose fading to apply (default: 1)", whole, metavar="N"),
    *LINK,
    *CHANNEL,
    SEED,
)


@dataclass(frozen=True)
class _Downlink:
    """One packet, which is the same each time that it is made."""

    link: Link
    channel: Channel
    ebn0_db: float
    user: int
    symbols: int
    seed: int

    def payloads(self) -> tuple[bytes, ...]:
        import numpy as np

        rng = np.random.default_rng([self.seed, 0])
        size = self.symbols * self.link.waveform.symbol_bits // 8
        return tuple(rng.bytes(size) for _ in range(self.link.users))

    def pieces(self, label: str) -> Iterator[tuple[Complexes, Complexes]]:
        """The received samples and their true gains."""
        import numpy as np

        from cpmss import to_symbols
        from cpmss.channel.symbolwise import apply_pieces
        from cpmss.device.modem import span_symbols
        from cpmss.waveform.symbols import air_length
        from cpmss.waveform.transmitter import Transmitter

        waveform = self.link.waveform
        sent = np.array([to_symbols(waveform, payload) for payload in self.payloads()])
        sent = np.pad(sent, [(0, 0), (0, self.symbols - sent.shape[1])])
        # A step holds whole blocks, since a pilot and its data fade together; offsets run
        # through the whole packet.
        step = int(span_symbols(waveform) * waveform.data_share)
        if not self.channel.synchronised:
            step = self.symbols
        transmitter, rng = Transmitter(self.link), np.random.default_rng([self.seed, 1])
        with console.progress(air_length(waveform, self.symbols), "symbols", label) as bar:
            for part in np.split(sent, range(step, self.symbols, step), axis=1):
                clean, count = transmitter.pieces(part), air_length(waveform, part.shape[1])
                for received, gains in apply_pieces(
                    self.channel, waveform, clean, count, self.ebn0_db, rng, self.user
                ):
                    yield received, gains
                    bar.update(gains.size)


def main(options: Options) -> int:
    import numpy as np

    from cpmss.receiver.floor import warn_of_floor
    from cpmss.recordings import Metadata, write_blocks
    from cpmss.recordings.names import output_format
    from cpmss.recordings.writer import holds_metadata, plan_files
    from cpmss.waveform.symbols import air_length

    downlink = _downlink(options)
    link, channel = downlink.link, downlink.channel
    format = output_format(options.output, options.format)
    described = holds_metadata(options.output, format)
    samples = air_length(link.waveform, downlink.symbols) * link.waveform.symbol_samples
    files = plan_files(options.output, format, samples, options.sample_rate, described)
    iq_files.check_outputs(options, files)

    warn_of_floor(link)

    # The packet is made twice, since its peak must be known before any sample is written.
    peak, fades = 0.0, []
    for received, gains in downlink.pieces("finding the peak"):
        peak = max(peak, float(np.abs(received).max()))
        fades.append(gains)
    gains = np.concatenate(fades) / peak
    stored = gains[:1] if (gains == gains[0]).all() else gains
    truth = Metadata(link, user=downlink.user, payloads=downlink.payloads(), gains=stored)
    setting = _describe(options, downlink)
    write_blocks(
        options.output,
        (received / peak for received, _ in downlink.pieces("writing")),
        samples,
        format,
        metadata=truth if described else None,
        description=setting if described else None,
        sample_rate=options.sample_rate,
    )

    if not described:
        console.warn("the true bits and gains are not kept with a .mat file or a pipe; use SigMF")
    result = {
        "link": link.to_dict(),
        "channel": asdict(channel),
        "ebn0_db": downlink.ebn0_db if options.ebn0 else None,
        "seed": downlink.seed,
        "user": downlink.user,
        "format": format,
        "files": files,
        "payload_bytes": truth.payload_bytes,
        "symbols": downlink.symbols,
        "samples": samples,
    }
    written = f"{samples:,} samples written to {iq_files.spell(files)}"
    iq_files.report(options, files, result, f"{setting}\n{downlink.symbols:,} symbols; {written}")
    return 0


def _downlink(options: Options) -> _Downlink:
    from cpmss import InputError
    from cpmss.errors import check_int

    from ..parameters import channel_from, link_from

    link = link_from(options)
    ebn0_db, *more = options.ebn0 or (NO_NOISE_DB,)
    if more:
        raise InputError("a recording has one Eb/N0, not a sweep; give one, as in --ebn0 10")
    return _Downlink(
        link,
        channel_from(options),
        ebn0_db,
        check_int("user", options.given.get("user", 1), 1, link.users),
        check_int("symbols", options.symbols, 8, MAX_SYMBOLS),
        check_int("seed", options.seed, 0, 2**63 - 1),
    )


def _describe(options: Options, downlink: _Downlink) -> str:
    from cpmss.report.text import describe, describe_channel

    channel = downlink.channel
    noise = f"Eb/N0 {downlink.ebn0_db:g} dB ({channel.eb_convention} convention)"
    parts = [describe(downlink.link), f"at user {downlink.user}", describe_channel(channel)]
    return ", ".join([*parts, noise if options.ebn0 else "no noise added", f"seed {downlink.seed}"])
