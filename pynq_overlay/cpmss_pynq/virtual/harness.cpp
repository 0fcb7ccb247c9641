// The Verilated shell with the data movers of its DMAs, behind a C interface, so that no Python
// runs per clock. fabric.py is the other side.
//
// Built with SOURCE_KEEP if the core's input has TKEEP, SINK_KEEP if its output has, and GAIN_BITS
// if it has a gain input. RADIO and DAC add an ADC or a DAC on its pins, with no handshake.

#include <algorithm>
#include <cstdint>
#include <cstring>

#include "Vtop.h"
#include "verilated.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

namespace {

enum State : uint32_t { IDLE, MOVING, DONE, OVERRUN };
enum Port { INPUT, OUTPUT, GAIN, PINS, PORTS };

constexpr int START_CLOCKS = 32;  // long enough for the reset in shell.v
constexpr int BUS_PATIENCE = 256;  // clocks that a slave may take to answer
constexpr uint32_t EARLY_BEATS = 4;  // what AMD's data mover accepts before it is armed (PG022)

// One transfer. Python reads and writes these fields between calls.
struct Mover {
    uint8_t* data;
    uint32_t length;
    uint32_t moved;
    uint32_t state;
    uint32_t hold_at;  // no beat moves from this offset on
    uint32_t last_at;  // if not 0, the output's packet ends at this offset whatever TLAST says
    uint32_t gap;      // idle clocks after each beat
    uint32_t waiting;  // how many of them remain
    uint32_t early;    // beats of the output that came before the transfer began

    bool willing() {
        if (waiting) return --waiting, false;
        return state == MOVING && moved < hold_at;
    }

    // Put the next beat on a stream, and return its length in bytes.
    template <typename Data>
    uint32_t offer(Data& tdata, CData& tvalid, CData& tlast) {
        tvalid = willing();
        if (!tvalid) return 0;
        const uint32_t left = length - moved;
        tlast = left <= sizeof tdata;
        if (left >= sizeof tdata) {
            std::memcpy(&tdata, data + moved, sizeof tdata);
            return sizeof tdata;
        }
        // The bytes that TKEEP leaves out are not zeros on a real bus either.
        std::memset(&tdata, 0x5A, sizeof tdata);
        std::memcpy(&tdata, data + moved, left);
        return left;
    }

    void sent(uint32_t bytes) {
        moved += bytes;
        waiting = gap;
        if (moved == length) state = DONE;
    }

    template <typename Data>
    void store(const Data& tdata, uint32_t bytes, bool tlast) {
        if (length - moved < bytes) {
            state = OVERRUN;
            return;
        }
        std::memcpy(data + moved, &tdata, bytes);
        moved += bytes;
        waiting = gap;
        if (last_at ? moved >= last_at : tlast) state = DONE;
    }
};

struct Beat {
    std::remove_reference_t<decltype(Vtop::m_axis_tdata)> data;
    uint32_t bytes;
    bool last;
};

struct Fabric {
    VerilatedContext context;
    Vtop top{single_threaded(context)};
    Mover movers[PORTS] = {};
    Beat early[EARLY_BEATS] = {};
    uint64_t clocks = 0;

    static VerilatedContext* single_threaded(VerilatedContext& context) {
        context.threads(1);
        return &context;
    }

    // The first half of a clock: drive the streams, and note the beats that its edge will move.
    void settle() {
        Mover &input = movers[INPUT], &output = movers[OUTPUT];
        const uint32_t bytes = input.offer(top.s_axis_tdata, top.s_axis_tvalid, top.s_axis_tlast);
#ifdef SOURCE_KEEP
        top.s_axis_tkeep = (1u << bytes) - 1;
#endif
#ifdef GAIN_BITS
        const uint32_t gain_bytes = movers[GAIN].offer(
            top.s_axis_gain_tdata, top.s_axis_gain_tvalid, top.s_axis_gain_tlast);
#endif
#ifdef RADIO
        CData last;
        if (movers[PINS].offer(top.pin_word, top.pin_strobe, last)) movers[PINS].sent(4);
#elif defined DAC
        // The pins hold what the strobe before asked for.
        if ((top.pin_strobe = movers[PINS].willing())) movers[PINS].store(top.pin_word, 4, false);
#endif
        if (output.early && output.state == MOVING) store_early();
        const bool armed = output.state == MOVING;
        top.m_axis_tready = armed ? output.willing() : output.early < EARLY_BEATS;
        top.aclk = 0;
        top.eval();

        if (bytes && top.s_axis_tready) input.sent(bytes);
#ifdef GAIN_BITS
        if (gain_bytes && top.s_axis_gain_tready) movers[GAIN].sent(gain_bytes);
#endif
        if (top.m_axis_tvalid && top.m_axis_tready) {
            uint32_t kept = sizeof top.m_axis_tdata;
#ifdef SINK_KEEP
            // As in the real DMA, only a last beat may be partly filled.
            if (top.m_axis_tlast) kept = __builtin_popcount(top.m_axis_tkeep);
#endif
            if (armed) output.store(top.m_axis_tdata, kept, top.m_axis_tlast);
            else early[output.early++] = {top.m_axis_tdata, kept, top.m_axis_tlast != 0};
        }
    }

    void edge() {
        top.aclk = 1;
        top.eval();
        ++clocks;
    }

    void store_early() {
        Mover& output = movers[OUTPUT];
        while (output.early && output.state == MOVING) {
            output.store(early[0].data, early[0].bytes, early[0].last);
            std::copy(early + 1, early + EARLY_BEATS, early);
            --output.early;
        }
    }
};

}  // namespace

EXPORT Fabric* fabric_open() {
    auto* fabric = new Fabric;
    for (int clock = 0; clock < START_CLOCKS; ++clock) {
        fabric->settle();
        fabric->edge();
    }
    return fabric;
}

EXPORT void fabric_close(Fabric* fabric) {
    Verilated::threadContextp(&fabric->context);
    fabric->top.final();
    delete fabric;
}

EXPORT Mover* fabric_mover(Fabric* fabric, uint32_t port) { return &fabric->movers[port]; }

EXPORT uint64_t fabric_clocks(Fabric* fabric) { return fabric->clocks; }

// Run for one clock, and on until the transfer on `port` ends or `limit` clocks have passed.
EXPORT void fabric_run(Fabric* fabric, uint32_t port, uint32_t limit) {
#ifdef DAC
    // A transmitter goes on sending after its input has ended.
    if (fabric->movers[port].state != MOVING) port = PINS;
#endif
    do {
        fabric->settle();
        fabric->edge();
    } while (--limit && fabric->movers[port].state == MOVING);
}

// Write a register and give 0, or read it; or give -1 if the slave is silent or reports an error.
EXPORT int64_t fabric_access(Fabric* fabric, uint32_t address, bool write, uint32_t value) {
    Vtop& top = fabric->top;
    top.address = address;
    top.value = value;
    top.write = write;
    top.read = !write;
    for (int clock = 0; clock < BUS_PATIENCE; ++clock) {
        fabric->settle();
        fabric->edge();
        top.read = top.write = 0;
        if (top.answered) return top.failed ? -1 : int64_t{top.answer};
    }
    return -1;
}
