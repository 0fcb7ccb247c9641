"""From despread symbols to a header and payloads: phase estimation, soft metrics, list decoding."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...arrays import Complexes, Ints, Reals
from ...waveform.symbols import psk_points
from ..format.frame import BODY_START, HEADER_BYTES, NOMA_POWERS, OPENING, Header, header_holds
from ..format.generators import HEADER_CODE
from ..format.interleaver import deinterleave
from .tracking import Despread, softmax

#: The half-widths, in symbols, of the window over which the carrier's phase is estimated. The
#: widest suits a steady carrier, and 0 is noncoherent detection. They are tried in turn until a CRC
#: holds.
_BODY_WINDOWS = 48, 12, 4, 0
_COHERENT_HEADER_WINDOWS, _NONCOHERENT_HEADER_WINDOWS = (24, 3), (3, 0)
#: The list decoder's size, or how many paths are tried against the CRC: in the body's first try, in
#: each later one, and in the header.
BODY_PATHS, _LATER_PATHS, _HEADER_PATHS = 64, 16, 4
_ITERATIONS = 3


def read_header(symbols: Despread, sf: int, coherent: bool) -> tuple[Header | None, bool]:
    """The header or None; and whether the best path passed its CRC, but is of an unknown format."""
    unknown = False
    for half_width in _COHERENT_HEADER_WINDOWS if coherent else _NONCOHERENT_HEADER_WINDOWS:
        metrics, _ = _soft_metrics(symbols, OPENING, 0, half_width)
        paths = HEADER_CODE.decode(deinterleave(metrics), HEADER_BYTES, _HEADER_PATHS)
        for rank, data in enumerate(paths):
            if header := Header.from_bytes(data, sf):
                return header, False
            unknown |= rank == 0 and header_holds(data)
    return None, unknown


def read_body(symbols: Despread, header: Header) -> list[bytes]:
    """The whitened blocks whose CRCs hold, from the first user on."""
    format = header.format
    best: list[bytes] = []
    # Noncoherent detection loses the PSK bits, so the code must have the redundancy to replace
    # them. Nor can it cancel a stronger user.
    try_noncoherent = not format.psk_bits or format.code.step_bits < format.index_bits
    for half_width in _BODY_WINDOWS:
        if half_width or (try_noncoherent and not best):
            best = max(best, list(_blocks(symbols, header, half_width)), key=len)
        if len(best) == format.users:
            break
    return best


def _blocks(symbols: Despread, header: Header, half_width: int) -> Iterator[bytes]:
    format = header.format
    paths = BODY_PATHS if half_width == _BODY_WINDOWS[0] else _LATER_PATHS
    metrics, gains = _soft_metrics(symbols, header.opening(), format.psk_bits, half_width)
    if format.users == 1 or not half_width:
        if block := _decode(metrics, header, 0, paths):
            yield block
        return
    strong, weak = np.sqrt(NOMA_POWERS)
    body = symbols.correlations[BODY_START:]
    if block := _decode(_strong_metrics(body, gains / strong), header, 0, paths):
        yield block
        # The gains are estimated again, now that the strong user's symbols are known.
        sent = header.body(block)
        known = symbols.known(np.concatenate([header.opening(), sent]))
        known[BODY_START:] /= strong
        gains = _gains(known, symbols.weights, half_width)[BODY_START:]
        rest = body.copy()
        rest[np.arange(sent.size), sent] -= strong * gains
        if block := _decode(2 * weak * (rest * gains.conj()[:, None]).real, header, 1, paths):
            yield block


def _decode(metrics: Reals, header: Header, user: int, paths: int) -> bytes | None:
    blocks = header.format.code.decode(deinterleave(metrics), header.block_bytes, paths)
    return next((block for block in blocks if header.unseal(block, user) is not None), None)


def _soft_metrics(
    symbols: Despread, known: Ints, psk_bits: int, half_width: int
) -> tuple[Reals, Complexes]:
    """For the symbols after the `known` ones: each value's log-likelihood, and the channel's gain.

    The estimate is iterative and soft-decision-directed: a symbol's phase reference is the sum of
    its neighbours' expected correlations, which in turn come from the likelihoods. The metric is
    the magnitude of the correlation plus that reference. So it is coherent where the reference is
    strong, and noncoherent where it is zero.
    """
    weights, first = symbols.weights, known.size
    points = psk_points(psk_bits).conj().astype(np.complex64)
    values = (symbols.correlations[first:, :, None] * points).reshape(weights.size - first, -1)
    expected = np.concatenate([symbols.known(known), np.zeros(len(values), np.complex64)])
    amplitudes = symbols.amplitude(known) * weights
    sums = (
        _psk_reference(symbols, known, points.size, half_width)
        if psk_bits and half_width
        else 0 * expected
    )
    for step in range(_ITERATIONS + 1):
        metrics = np.abs(values + sums[first:, None].astype(np.complex64))
        metrics *= 2 * amplitudes[first:, None].astype(np.float32)
        if step == _ITERATIONS or not half_width:
            break
        expected[first:] = np.sum(softmax(metrics) * values, axis=1)
        sums = _neighbours(expected * weights, half_width)
        amplitudes = np.abs(_gains(expected, weights, half_width))
    return metrics, (amplitudes * np.exp(1j * np.angle(sums)))[first:]


def _psk_reference(symbols: Despread, known: Ints, phases: int, half_width: int) -> Complexes:
    """A first phase reference for each symbol, by the M-th power method, which removes the PSK."""
    levels, amplitude = np.abs(symbols.correlations), symbols.amplitude(known)
    probs = softmax(2 * amplitude * symbols.weights[:, None] * levels)
    powers = np.sum(probs * levels * np.exp(1j * phases * np.angle(symbols.correlations)), axis=1)
    angles = np.unwrap(np.angle(_neighbours(powers * symbols.weights, half_width))) / phases
    # The known symbols resolve the M-fold phase ambiguity.
    offset = np.angle(np.sum(symbols.known(known) * np.exp(-1j * angles[: known.size])))
    step = 2 * np.pi / phases
    return amplitude * half_width * np.exp(1j * (angles + step * np.rint(offset / step)))


def _strong_metrics(correlations: Complexes, gains: Complexes) -> Reals:
    """The strong user's log-likelihoods, marginalised over the weak user's symbol."""
    strong, weak = np.sqrt(NOMA_POWERS)
    matches = 2 * (correlations * gains.conj()[:, None]).real
    probs = softmax(weak * matches)
    collision = np.exp(-np.minimum(2 * strong * weak * np.abs(gains[:, None]) ** 2, 50))
    return strong * matches + np.log(np.maximum(1 - probs, 0) + probs * collision)


def _gains(values: Complexes, weights: Reals, half_width: int) -> Complexes:
    return (
        weights
        * _neighbours(values * weights, half_width)
        / (_neighbours(weights**2, half_width) + 1e-6)
    )


def _neighbours(values: Complexes, half_width: int) -> Complexes:
    """The sum around each value under a triangular window, without the value itself."""
    window = 1 - np.abs(np.arange(-half_width, half_width + 1)) / (half_width + 1)
    window[half_width] = 0
    return np.convolve(values, window)[half_width : half_width + values.size]
