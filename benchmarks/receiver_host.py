"""The processor's time for each packet that the receiver core takes from a radio.

The real driver listens on the virtual board, to packets back to back. The simulation's own time
is left out, and each poll lets as many samples pass as it would on a board.
"""

import time
from itertools import islice

import numpy as np

from cpmss import Core, ReceiverSpec, StreamChannel
from cpmss.packet import FabricReceiver, transmit
from cpmss_pynq import ModemOverlay
from cpmss_pynq.driver.radio import LISTEN_POLL
from cpmss_pynq.virtual import VirtualBoard, dma, virtual_bitstream

RATE, PACKETS, BYTES, CLOCKS_PER_SAMPLE = 500e3, 6, 32, 64


class TimedBoard(VirtualBoard):
    spent, accesses = 0.0, 0

    def read_registers(self, *arguments):
        return self._timed(super().read_registers, arguments)

    def write_registers(self, *arguments):
        return self._timed(super().write_registers, arguments)

    def _timed(self, call, arguments):
        start = time.thread_time()
        answer = call(*arguments)
        self.spent, self.accesses = self.spent + time.thread_time() - start, self.accesses + 1
        return answer


def main():
    data = np.random.default_rng(0).bytes(PACKETS * BYTES)
    sent = transmit(data, sample_rate=RATE, packet_bytes=BYTES)
    air = StreamChannel(delay=0.02, bits=8).apply(sent, RATE, -8, bandwidth=125e3, tail=0.3)
    words = np.rint(2047 * air.view(np.float32)).astype(np.int16).reshape(-1, 2)
    board = TimedBoard()
    with ModemOverlay(virtual_bitstream(Core(receiver=ReceiverSpec(7, 0.064))), device=board) as m:
        board.connect_radio("receiver", words, CLOCKS_PER_SAMPLE)
        dma.POLL_CLOCKS = round(LISTEN_POLL * RATE * CLOCKS_PER_SAMPLE)
        packets = FabricReceiver(m, sample_rate=RATE).listen()
        # The first batch also bears the cost of starting.
        found = [next(packets)]
        board.spent, board.accesses, start = 0.0, 0, time.thread_time()
        found += islice(packets, PACKETS - 1)
        each = (time.thread_time() - start - board.spent) / (PACKETS - 1)
        accesses = board.accesses / (PACKETS - 1)
        packets.close()
    assert b"".join(packet.payload for packet in found) == data
    print(f"{1e3 * each:.2f} ms and {accesses:.0f} register accesses for each {BYTES}-byte packet")


if __name__ == "__main__":
    main()
