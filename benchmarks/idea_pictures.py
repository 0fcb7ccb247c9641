"""Draws the pictures of docs/idea.md from the model: python benchmarks/idea_pictures.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
from scipy.signal import welch

from cpmss import Channel, Link, SearcherSpec, Waveform, modulate, sim, templates
from cpmss.fixed.formats import to_iq
from cpmss.fixed.search_spec import NOISE_SUM
from cpmss.fixed.searcher import BitTrueSearcher
from cpmss.report.plots import new_plot, save_plot
from cpmss.waveform.codebook import codeword_chips

WAVEFORM = Waveform(sf=6, index_bits=4)
GREY = "0.7"


def noise(rng, count, power):
    return rng.normal(0, np.sqrt(power / 2), 2 * count).view(complex)


def correlations(samples):
    return templates(WAVEFORM).conj() @ samples / WAVEFORM.symbol_samples


def bars(axes, values, marked, title):
    """`marked` gives a colour and a label for some codewords."""
    colours = [marked.get(u, (GREY,))[0] for u in range(len(values))]
    axes.bar(range(len(values)), abs(values), color=colours)
    for u, (colour, label) in marked.items():
        axes.text(u, abs(values[u]) + 0.02, label, color=colour, ha="center")
    axes.set(title=title, xlabel="Codeword", ylabel="|Correlation|", ylim=(0, 1.2))
    axes.set_xticks(range(len(values)))
    axes.grid(False, axis="x")


def chips(rng):
    waveform = Waveform(sf=5, index_bits=2, oversampling=32)
    figure, (top, middle, bottom) = new_plot(rows=3, size=(8, 1.15))
    signal = modulate(waveform, [2])
    time = np.arange(signal.size) / waveform.oversampling
    top.stairs(codeword_chips(waveform)[2], baseline=None, linewidth=1.5)
    top.set(ylabel="Chips", yticks=[-1, 1], ylim=(-1.4, 1.4), xticklabels=[])
    middle.plot(time, np.degrees(np.unwrap(np.angle(signal))))
    middle.yaxis.get_major_locator().set_params(steps=[1.8, 9])
    middle.set(ylabel="Phase, °", xticklabels=[])
    bottom.plot(time, signal.real, label="I")
    bottom.plot(time, signal.imag, label="Q")
    bottom.plot(time, abs(signal), "k--", label="Amplitude")
    bottom.set(ylabel="Signal", xlabel="Time, chips", yticks=[-1, 0, 1])
    bottom.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for axes in figure.axes:
        axes.set_xlim(0, waveform.chips)
    return figure


def spectrum(rng):
    waveform = Waveform(sf=8, index_bits=6, oversampling=8)
    shaped = sim.Scenario(Waveform(8, 6, 2, oversampling=8), scheme="cim-srrc")
    signals = {
        "CPM": modulate(waveform, rng.integers(2**6, size=200)),
        "Root-raised-cosine chips": sim.modulate(shaped, rng.integers(2**8, size=200)),
    }
    figure, panels = new_plot(2, size=(4.5, 3.2))
    for axes, (name, clean) in zip(panels, signals.items(), strict=True):
        clean = clean[: 200 * waveform.symbol_samples]
        amplified, _ = Channel(ibo_db=0).apply(waveform, clean, ebn0_db=200)
        for signal, label, style in ((clean, "Before", "-"), (amplified, "After", "--")):
            frequency, power = welch(
                signal, waveform.oversampling, nperseg=512, return_onesided=False, detrend=False
            )
            level = 10 * np.log10(power / np.mean(abs(signal) ** 2))
            axes.plot(
                *np.fft.fftshift([frequency, level], 1), style, label=f"{label} the amplifier"
            )
        axes.set(title=name, xlabel="Frequency, in chip rates", xlim=(-2.5, 2.5), ylim=(-60, 20))
        axes.set_ylabel("Power density, dB")
        axes.legend(loc="upper left")
    return figure


def detection(rng):
    sent = modulate(WAVEFORM, [11])
    received = sent + noise(rng, sent.size, 10)
    figure, (left, right) = new_plot(2, size=(4.5, 3))
    time = np.arange(sent.size) / WAVEFORM.oversampling
    left.plot(time, received.real, color=GREY, label="Received")
    left.plot(time, sent.real, label="Sent: codeword 11")
    left.set(title="One symbol at an SNR of −10 dB a sample", xlabel="Time, chips", ylabel="I")
    left.set_ylim(-8, 10)
    left.legend(ncols=2, loc="upper center")
    bars(right, correlations(received), {11: ("C0", "11 = 1011")}, "Its 16 correlations")
    right.set_ylim(0, 1.5)
    return figure


def cancellation(rng):
    link = Link(WAVEFORM, users=2)
    sent = modulate(link, [[3], [12]])
    received = sent + noise(rng, sent.size, 0.5)
    first = int(np.argmax(abs(correlations(received))))
    rest = received - np.sqrt(link.powers[0]) * templates(WAVEFORM)[first]
    far, near = {3: ("C0", "User 1")}, {12: ("C1", "User 2")}
    figure, (left, right) = new_plot(2, size=(4.5, 3))
    bars(left, correlations(received), far | near, "As received: user 1 wins")
    bars(right, correlations(rest), near, "With user 1 subtracted: user 2 wins")
    return figure


def search(rng):
    spec, delay, offset = SearcherSpec(sf=6), 40, 0.1
    signal = np.roll(modulate(spec.waveform, [0] * 17), 4 * delay)[spec.period :]
    signal = signal * np.exp(2j * np.pi * offset / 4 * np.arange(signal.size))
    searcher = BitTrueSearcher(spec)
    # At four samples a chip, this is an SNR of -12 dB in the chip rate's bandwidth.
    searcher.search(to_iq(np.rint(300 * (signal + noise(rng, signal.size, 4 * 10**1.2)))))
    figure, (axes,) = new_plot(size=(8, 3.4))
    extent = (0, spec.chips, -spec.reach, spec.reach)
    image = axes.imshow(searcher.sums / NOISE_SUM, origin="lower", extent=extent, aspect="auto")
    axes.annotate(
        "The packet", (delay, offset), (delay + 8, offset + 0.08), color="white",
        arrowprops={"arrowstyle": "->", "color": "white", "shrinkB": 8},
    )  # fmt: skip
    axes.set(xlabel="Delay, chips", ylabel="Carrier offset, in chip rates")
    axes.grid(False)
    figure.colorbar(image, label="Summed power, over that of noise")
    return figure


if __name__ == "__main__":
    for draw in (chips, spectrum, detection, cancellation, search):
        save_plot(draw(np.random.default_rng(1)), Path(sys.argv[1], f"idea-{draw.__name__}.png"))
