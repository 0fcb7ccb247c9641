"""The main loop, which does one symbol period's work at a time, and the whole program."""

from functools import cache

from cpmss.fixed.receiver.core import HEADER_SYMBOLS
from cpmss.fixed.receiver.demodulator import Stage
from cpmss.fixed.receiver.spec import LIFETIME, LOOKBACK, RECENT, TIME_FRACTION, ReceiverSpec
from cpmss.fixed.search_spec import CANDIDATES, FILTER_LAG

from ..sequencer.compiler import Ports, compile_program
from ..sequencer.instructions import Program
from .machine import FIELDS, Build, Count, Demodulator, build, inputs, io, outputs, spec, stream
from .packets import close, read_body, read_header
from .probing import consider, loudest, release
from .tracking import follow


def main() -> None:
    for each in build.demodulators:
        release(each)
    for at in range(RECENT):
        build.marks[at] = 0
    stream.origin = stream.oldest = io.working = io.output_last = open_periods = 0
    warming = LOOKBACK
    while True:
        if io.intake_pending and io.candidate_valid:
            io.working = 1
            follow_all()
            take_candidates(warming)
            for each in build.demodulators:
                each.time -= spec.period << TIME_FRACTION
            stream.origin += spec.period
            warming = max(warming - 1, 0)
            open_periods += 1
            if io.transfer_symbols and open_periods >= io.transfer_symbols:
                close(0)
                open_periods = 0
            io.count = Count.SYMBOL
            io.working = 0
            io.intake_finished = 1
        elif io.intake_closing:
            close(1)
            open_periods = 0
            io.intake_closed = 1


def follow_all() -> None:
    """The ring holds this period and the next."""
    for each in build.demodulators:
        while each.stage and each.time >> TIME_FRACTION < spec.period - 2:
            follow(each)
            advance(each)


def advance(each: Demodulator) -> None:
    if each.stage == Stage.BODY:
        if each.row == each.steps >> 1:
            each.carrier = each.frequency
        if each.row == each.steps:
            read_body(each)
            release(each)
    elif each.stage == Stage.HEADER:
        if not each.row:
            each.doubt = (loudest() << 1) + each.best * 7
        elif each.row == HEADER_SYMBOLS:
            read_header(each)
    if each.stage == Stage.PREAMBLE and each.age >= LIFETIME:
        release(each)


def take_candidates(warming: int) -> None:
    for _ in range(CANDIDATES):
        while not io.candidate_valid:
            pass
        if io.candidate_strength and not warming:
            time = io.candidate_time - stream.origin + FILTER_LAG & (4 << spec.sf) - 1
            consider(
                time - FILTER_LAG, io.candidate_frequency << spec.bin_shift, io.candidate_strength
            )
        io.candidate_taken = 1


@cache
def program(spec: ReceiverSpec) -> Program:
    build, ports = Build(spec), Ports(list(inputs(spec)), list(outputs(spec)))
    names = {"io": ports, "spec": spec, "build": build, "stream": 0}
    return compile_program(main, names, FIELDS, build.data)
