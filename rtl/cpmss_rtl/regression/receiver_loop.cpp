// The Verilated receiver with its buses and its radio, behind a C interface. A packet takes
// millions of clocks, so no Python runs per clock. receiver_loop.py is the other side.

#include <cstdint>
#include <cstring>
#include <random>
#include <vector>

#include "Vtop.h"
#include "verilated.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

namespace {

struct Loop {
    VerilatedContext context;
    Vtop top{&context};
    std::mt19937 random{1};
    std::vector<uint64_t> beats;  // of the output, with TLAST in bit 32
    uint64_t clocks = 0;
    double refusals = 0;  // the share of clocks in which the output is refused

    bool chance(double share) { return share > 0 && random() < share * 4294967296.0; }

    // The first half of a clock, after which the outputs are those that the edge will see.
    void settle() {
        top.m_axis_tready = !chance(refusals);
        top.aclk = 0;
        top.eval();
    }

    void edge() {
        if (top.aresetn && top.m_axis_tvalid && top.m_axis_tready)
            beats.push_back(top.m_axis_tdata | uint64_t{top.m_axis_tlast} << 32);
        top.aclk = 1;
        top.eval();
        ++clocks;
    }

    // Clock until `signal` is high at an edge.
    void await(const CData& signal) {
        for (int patience = 100, seen = 0; patience && !seen; --patience) {
            settle();
            seen = signal;
            edge();
        }
    }
};

}  // namespace

EXPORT Loop* loop_open() { return new Loop; }
EXPORT void loop_close(Loop* loop) { delete loop; }
EXPORT uint64_t loop_clocks(Loop* loop) { return loop->clocks; }
EXPORT void loop_refuse(Loop* loop, double share) { loop->refusals = share; }

EXPORT void loop_idle(Loop* loop, uint64_t clocks, int in_reset) {
    loop->top.aresetn = !in_reset;
    while (clocks--) loop->settle(), loop->edge();
    loop->top.aresetn = 1;
}

EXPORT void loop_write(Loop* loop, uint32_t address, uint32_t word) {
    Vtop& top = loop->top;
    top.s_axil_awaddr = address, top.s_axil_wdata = word, top.s_axil_wstrb = 15;
    top.s_axil_awvalid = top.s_axil_wvalid = top.s_axil_bready = 1;
    loop->await(top.s_axil_awready);
    top.s_axil_awvalid = top.s_axil_wvalid = 0;
    loop->await(top.s_axil_bvalid);
}

EXPORT uint32_t loop_read(Loop* loop, uint32_t address) {
    Vtop& top = loop->top;
    top.s_axil_araddr = address, top.s_axil_arvalid = top.s_axil_rready = 1;
    loop->await(top.s_axil_arready);
    top.s_axil_arvalid = 0;
    loop->await(top.s_axil_rvalid);
    return top.s_axil_rdata;
}

// Offer samples on s_axis until all are taken, or one has waited `patience` clocks. Return how
// many were taken.
EXPORT uint64_t loop_send(Loop* loop, const uint32_t* samples, uint64_t count, int last,
                          double gaps, uint64_t patience) {
    Vtop& top = loop->top;
    uint64_t sent = 0;
    for (uint64_t waited = 0; sent < count && waited < patience; ++waited) {
        if (!top.s_axis_tvalid) top.s_axis_tvalid = !loop->chance(gaps);
        top.s_axis_tdata = samples[sent];
        top.s_axis_tlast = last && sent + 1 == count;
        loop->settle();
        const bool taken = top.s_axis_tvalid && top.s_axis_tready;
        loop->edge();
        if (taken) ++sent, waited = 0, top.s_axis_tvalid = 0;
    }
    top.s_axis_tvalid = 0;
    return sent;
}

// Play samples on the radio's port, whose clock has a period of `period` of the core's. A sample
// comes every `spacing` of the core's clocks on average.
EXPORT void loop_play(Loop* loop, const uint32_t* samples, uint64_t count, double period,
                      double spacing) {
    Vtop& top = loop->top;
    double next_edge = 0;
    // The radio's clock runs for a while before the first sample and after the last.
    const double margin = 64 * period + 64;
    for (uint64_t clock = 0, sent = 0; clock < count * spacing + 2 * margin; ++clock) {
        loop->settle();
        for (; next_edge < clock + 1; next_edge += period) {
            top.radio_valid = sent < count && next_edge >= margin + sent * spacing;
            if (top.radio_valid) {
                top.radio_i = samples[sent] & 0xFFFF, top.radio_q = samples[sent] >> 16;
                ++sent;
            }
            top.radio_clk = 0, top.eval();
            top.radio_clk = 1, top.eval();
        }
        loop->edge();
    }
}

// With no buffer, the count of the beats that have come; with one, move them there.
EXPORT uint64_t loop_collect(Loop* loop, uint64_t* beats) {
    const uint64_t count = loop->beats.size();
    if (beats && count) std::memcpy(beats, loop->beats.data(), 8 * count), loop->beats.clear();
    return count;
}
