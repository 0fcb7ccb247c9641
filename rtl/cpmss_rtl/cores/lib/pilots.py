"""The pilot counter, which says which symbols are pilots."""

from amaranth import Module, Mux, Signal, Value


def pilot_due(m: Module, interval: Value, step: Value, restart: Value) -> Value:
    """Whether the present symbol is a pilot; valid from two clocks after `step` or `restart`.

    `step` moves on one symbol, and `restart`, which has priority, goes back to a transfer's first.
    """
    remaining = Signal(len(interval), name="until_pilot")
    due = Signal(name="pilot_due", reset_less=True)
    m.d.sync += due.eq((remaining == 0) & (interval != 0))
    with m.If(restart):
        m.d.sync += remaining.eq(0)
    with m.Elif(step):
        m.d.sync += remaining.eq(Mux(remaining == 0, interval, remaining - 1))
    return due
