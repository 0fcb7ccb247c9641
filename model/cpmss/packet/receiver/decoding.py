"""From despread symbols to a header and payloads: the carrier's phase, the metrics, the codes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...arrays import Complexes, Ints, Reals
from ...waveform.symbols import psk_points
from ..format.frame import BODY_START, HEADER_BYTES, NOMA_POWERS, OPENING, Header, header_holds
from ..format.generators import HEADER_CODE
from ..format.interleaver import deinterleave
from .tracking import Despread, softmax

#: How many symbols each way give a symbol its phase. The widest suits a steady carrier, and 0 needs
#: no phase at all. They are tried in turn until a check holds.
_BODY_REACHES = 48, 12, 4, 0
_STEADY_HEADER_REACHES, _LOOSE_HEADER_REACHES = (24, 3), (3, 0)
#: How many of the likeliest paths are held against a check: in the body's first try, in each later
#: one, and in the header.
BODY_PATHS, _LATER_PATHS, _HEADER_PATHS = 64, 16, 4
_ITERATIONS = 3


def read_header(symbols: Despread, sf: int, steady: bool) -> tuple[Header | None, bool]:
    """The header if it decodes, and otherwise whether it is a sound one of an unknown kind."""
    foreign = False
    for reach in _STEADY_HEADER_REACHES if steady else _LOOSE_HEADER_REACHES:
        metrics, _ = _metrics(symbols, OPENING, 0, reach)
        paths = HEADER_CODE.decode(deinterleave(metrics), HEADER_BYTES, _HEADER_PATHS)
        for rank, data in enumerate(paths):
            if header := Header.from_bytes(data, sf):
                return header, False
            foreign |= rank == 0 and header_holds(data)
    return None, foreign


def read_body(symbols: Despread, header: Header) -> list[bytes]:
    """The sealed blocks whose CRCs hold, from the first user on."""
    format = header.format
    best: list[bytes] = []
    # With no phase, the code must make up for PSK's bits, and no stronger user can be cancelled.
    spare = not format.psk_bits or format.code.step_bits < format.index_bits
    for reach in _BODY_REACHES:
        if reach or (spare and not best):
            best = max(best, list(_blocks(symbols, header, reach)), key=len)
        if len(best) == format.users:
            break
    return best


def _blocks(symbols: Despread, header: Header, reach: int) -> Iterator[bytes]:
    format = header.format
    paths = BODY_PATHS if reach == _BODY_REACHES[0] else _LATER_PATHS
    metrics, gains = _metrics(symbols, header.opening(), format.psk_bits, reach)
    if format.users == 1 or not reach:
        if block := _decode(metrics, header, 0, paths):
            yield block
        return
    strong, weak = np.sqrt(NOMA_POWERS)
    body = symbols.correlations[BODY_START:]
    if block := _decode(_strong_metrics(body, gains / strong), header, 0, paths):
        yield block
        # The gains are found afresh, now that the strong user's symbols are known.
        sent = header.body(block)
        known = symbols.known(np.concatenate([header.opening(), sent]))
        known[BODY_START:] /= strong
        gains = _gains(known, symbols.weights, reach)[BODY_START:]
        rest = body.copy()
        rest[np.arange(sent.size), sent] -= strong * gains
        if block := _decode(2 * weak * (rest * gains.conj()[:, None]).real, header, 1, paths):
            yield block


def _decode(metrics: Reals, header: Header, user: int, paths: int) -> bytes | None:
    blocks = header.format.code.decode(deinterleave(metrics), header.block_bytes, paths)
    return next((block for block in blocks if header.unseal(block, user) is not None), None)


def _metrics(symbols: Despread, known: Ints, psk_bits: int, reach: int) -> tuple[Reals, Complexes]:
    """For the symbols after the `known` ones: each value's log-likelihood, and the channel's gain.

    The gain comes from the neighbours' expected correlations, and those from the likelihoods, so
    the two are improved in turn. A symbol is judged by the length of its correlation added to its
    neighbours' sum. That is coherent where the sum is long, and noncoherent where it is nothing.
    """
    weights, first = symbols.weights, known.size
    points = psk_points(psk_bits).conj().astype(np.complex64)
    values = (symbols.correlations[first:, :, None] * points).reshape(weights.size - first, -1)
    expected = np.concatenate([symbols.known(known), np.zeros(len(values), np.complex64)])
    amplitudes = symbols.amplitude(known) * weights
    sums = (
        _psk_reference(symbols, known, points.size, reach) if psk_bits and reach else 0 * expected
    )
    for step in range(_ITERATIONS + 1):
        metrics = np.abs(values + sums[first:, None].astype(np.complex64))
        metrics *= 2 * amplitudes[first:, None].astype(np.float32)
        if step == _ITERATIONS or not reach:
            break
        expected[first:] = np.sum(softmax(metrics) * values, axis=1)
        sums = _neighbours(expected * weights, reach)
        amplitudes = np.abs(_gains(expected, weights, reach))
    return metrics, (amplitudes * np.exp(1j * np.angle(sums)))[first:]


def _psk_reference(symbols: Despread, known: Ints, phases: int, reach: int) -> Complexes:
    """A first phase for each symbol, from the power that removes the PSK."""
    levels, amplitude = np.abs(symbols.correlations), symbols.amplitude(known)
    shares = softmax(2 * amplitude * symbols.weights[:, None] * levels)
    powers = np.sum(shares * levels * np.exp(1j * phases * np.angle(symbols.correlations)), axis=1)
    angles = np.unwrap(np.angle(_neighbours(powers * symbols.weights, reach))) / phases
    # The known symbols settle which of the PSK points is the first.
    offset = np.angle(np.sum(symbols.known(known) * np.exp(-1j * angles[: known.size])))
    step = 2 * np.pi / phases
    return amplitude * reach * np.exp(1j * (angles + step * np.rint(offset / step)))


def _strong_metrics(correlations: Complexes, gains: Complexes) -> Reals:
    """The strong user's log-likelihoods, summed over whatever the weak user may have sent."""
    strong, weak = np.sqrt(NOMA_POWERS)
    matches = 2 * (correlations * gains.conj()[:, None]).real
    shares = softmax(weak * matches)
    clash = np.exp(-np.minimum(2 * strong * weak * np.abs(gains[:, None]) ** 2, 50))
    return strong * matches + np.log(np.maximum(1 - shares, 0) + shares * clash)


def _gains(values: Complexes, weights: Reals, reach: int) -> Complexes:
    return weights * _neighbours(values * weights, reach) / (_neighbours(weights**2, reach) + 1e-6)


def _neighbours(values: Complexes, reach: int) -> Complexes:
    """The sum around each value under a triangular window, without the value itself."""
    window = 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1)
    window[reach] = 0
    return np.convolve(values, window)[reach : reach + values.size]
