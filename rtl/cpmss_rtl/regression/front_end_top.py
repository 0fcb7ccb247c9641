"""The front end as a module of its own, which only tests and benchmarks need."""

from amaranth import ClockDomain, Module, Signal, Value

from cpmss.device.cores.front_end import PINS

from ..cores.front_end.core import FrontEnd
from ..tools.export import module_name, plain_verilog

NAME = module_name("front_end")


def front_end_verilog() -> str:
    """Its streams are `s_axis` and `m_axis`, and each setting and event is a port."""
    m, front = Module(), FrontEnd()
    m.submodules.front_end = front
    m.domains.sync = sync = ClockDomain(local=True)
    sink, source, resetn = front.sink, front.source, Signal()
    m.d.comb += sync.rst.eq(~resetn)
    inward = {"aclk": sync.clk, "aresetn": resetn, "m_axis_tready": source.ready}
    inward |= {"s_axis_tvalid": sink.valid, **{p.name: getattr(front, p.name) for p in PINS}}
    inward |= {f"s_axis_t{name}": sink.p[name] for name, _ in sink.p.shape()}
    inward |= {name: front.settings[name] for name, _ in front.settings.shape()}
    outward = {"s_axis_tready": sink.ready, "m_axis_tvalid": source.valid, "busy": front.busy}
    outward |= {f"m_axis_t{name}": source.p[name] for name, _ in source.p.shape()}
    outward |= {name: front.events[name] for name, _ in front.events.shape()}

    ports = []
    for name, inner in (inward | outward).items():
        ports.append(port := Signal(len(Value.cast(inner)), name=name))
        m.d.comb += inner.eq(port) if name in inward else port.eq(inner)
    return plain_verilog(m, NAME, ports)
