// One core and its power-on reset. Were the reset a port, Verilator would evaluate all the logic
// that depends on it twice more in every clock.
//
// fabric.py defines the macros.

module shell (
    input aclk,

    input [`ADDRESS_BITS-1:0] s_axil_awaddr, s_axil_araddr,
    input [31:0] s_axil_wdata,
    input [3:0] s_axil_wstrb,
    input s_axil_awvalid, s_axil_wvalid, s_axil_bready, s_axil_arvalid, s_axil_rready,
    output [31:0] s_axil_rdata,
    output [1:0] s_axil_bresp, s_axil_rresp,
    output s_axil_awready, s_axil_wready, s_axil_bvalid, s_axil_arready, s_axil_rvalid,

    input [`INPUT_BITS-1:0] s_axis_tdata,
`ifdef SOURCE_KEEP
    input [`INPUT_BITS/8-1:0] s_axis_tkeep,
`endif
    input s_axis_tvalid, s_axis_tlast,
    output s_axis_tready,

`ifdef GAIN_BITS
    input [`GAIN_BITS-1:0] s_axis_gain_tdata,
    input s_axis_gain_tvalid, s_axis_gain_tlast,
    output s_axis_gain_tready,
`endif

    output [`OUTPUT_BITS-1:0] m_axis_tdata,
`ifdef SINK_KEEP
    output [`OUTPUT_BITS/8-1:0] m_axis_tkeep,
`endif
    output m_axis_tvalid, m_axis_tlast,
    input m_axis_tready
);
    reg [15:0] awake = 0;
    always @(posedge aclk) awake <= {awake[14:0], 1'b1};

    `CORE_MODULE core (.aresetn(awake[15]), .*);
endmodule
