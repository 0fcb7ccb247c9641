"""The registers of AMD's AXI DMA in direct mode (PG021), for the driver and the virtual board."""

CHANNEL_OFFSETS = {"mm2s": 0x00, "s2mm": 0x30}

# Each channel's registers.
CONTROL = 0x00
STATUS = 0x04
ADDRESS = 0x18
LENGTH = 0x28

# The bits of CONTROL.
RUN = 1 << 0
RESET = 1 << 2

# The bits of STATUS.
HALTED = 1 << 0
IDLE = 1 << 1
INTERNAL_ERROR = 1 << 4
SLAVE_ERROR = 1 << 5
DECODE_ERROR = 1 << 6
