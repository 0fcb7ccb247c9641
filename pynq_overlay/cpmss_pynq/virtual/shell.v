// One core, any core that feeds it, and their power-on reset. Were the reset a port, Verilator
// would evaluate all the logic that depends on it twice more in every clock.
//
// fabric.py defines the macros.

module shell (
    input aclk,

    input [`ADDRESS_BITS:0] s_axil_awaddr, s_axil_araddr,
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

    `define COMMON .aresetn(awake[15]), .s_axil_awaddr(s_axil_awaddr[`ADDRESS_BITS-1:0]), \
        .s_axil_araddr(s_axil_araddr[`ADDRESS_BITS-1:0]), .*

`ifdef FEEDER_MODULE
    // The master makes one access at a time, and holds its address until the response.
    wire writer = s_axil_awaddr[`ADDRESS_BITS], reader = s_axil_araddr[`ADDRESS_BITS];
    wire [31:0] rdata[2];
    wire [1:0] bresp[2], rresp[2];
    wire awready[2], wready[2], bvalid[2], arready[2], rvalid[2];
    assign {s_axil_awready, s_axil_wready, s_axil_bvalid, s_axil_bresp} =
        {awready[writer], wready[writer], bvalid[writer], bresp[writer]};
    assign {s_axil_arready, s_axil_rvalid, s_axil_rresp} =
        {arready[reader], rvalid[reader], rresp[reader]};
    assign s_axil_rdata = rdata[reader];

    `define SLAVE(n) \
        .s_axil_awvalid(s_axil_awvalid && writer == n), .s_axil_awready(awready[n]), \
        .s_axil_wvalid(s_axil_wvalid && writer == n), .s_axil_wready(wready[n]), \
        .s_axil_arvalid(s_axil_arvalid && reader == n), .s_axil_arready(arready[n]), \
        .s_axil_bvalid(bvalid[n]), .s_axil_bresp(bresp[n]), .s_axil_rvalid(rvalid[n]), \
        .s_axil_rresp(rresp[n]), .s_axil_rdata(rdata[n]), `COMMON

    wire [`INPUT_BITS-1:0] tdata;
    wire [`INPUT_BITS/8-1:0] tkeep;
    wire tvalid, tready, tlast;

    `FEEDER_MODULE feeder (
        .m_axis_tdata(tdata), .m_axis_tkeep(tkeep), .m_axis_tlast(tlast),
        .m_axis_tvalid(tvalid), .m_axis_tready(tready), `SLAVE(1));
    `CORE_MODULE core (
        .s_axis_tdata(tdata), .s_axis_tkeep(tkeep), .s_axis_tlast(tlast),
        .s_axis_tvalid(tvalid), .s_axis_tready(tready), `SLAVE(0));
`else
    `CORE_MODULE core (`COMMON);
`endif
endmodule
