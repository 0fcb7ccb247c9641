// The modulator feeds the detector, at two lanes, after a single clock of reset. Every input takes
// its first value in a declaration, which in SystemVerilog wakes no `always @*`.
module bench;
  reg clk = 0, resetn = 0, offered = 0;
  integer sent = 0, right = 0, unknown = 0;
  always #5 clk = ~clk;

  wire symbol_ready, sample_valid, sample_ready, sample_last, gain_ready, result_valid;
  wire [63:0] samples;
  wire [127:0] result;
  wire [4:0] modulator_bus, detector_bus;

  `define IDLE_BUS(seen) .aclk(clk), .aresetn(resetn), \
    .s_axil_awaddr(8'd0), .s_axil_awvalid(1'b0), .s_axil_awready(seen[0]), \
    .s_axil_wdata(32'd0), .s_axil_wstrb(4'd0), .s_axil_wvalid(1'b0), .s_axil_wready(seen[1]), \
    .s_axil_bready(1'b1), .s_axil_bvalid(seen[2]), \
    .s_axil_araddr(8'd0), .s_axil_arvalid(1'b0), .s_axil_arready(seen[3]), \
    .s_axil_rready(1'b1), .s_axil_rvalid(seen[4])

  cpmss_modulator modulator (
    `IDLE_BUS(modulator_bus),
    .s_axis_tdata(sent % 4), .s_axis_tlast(sent == 7),
    .s_axis_tvalid(offered), .s_axis_tready(symbol_ready),
    .m_axis_tdata(samples), .m_axis_tlast(sample_last),
    .m_axis_tvalid(sample_valid), .m_axis_tready(sample_ready));

  cpmss_detector detector (
    `IDLE_BUS(detector_bus),
    .s_axis_tdata(samples), .s_axis_tkeep(8'hff), .s_axis_tlast(sample_last),
    .s_axis_tvalid(sample_valid), .s_axis_tready(sample_ready),
    .s_axis_gain_tdata(32'h4000), .s_axis_gain_tlast(1'b1),
    .s_axis_gain_tvalid(1'b1), .s_axis_gain_tready(gain_ready),
    .m_axis_tdata(result), .m_axis_tvalid(result_valid), .m_axis_tready(1'b1));

  always @(posedge clk) if (resetn) begin
    if (^{symbol_ready, sample_valid, sample_ready, gain_ready, result_valid,
          modulator_bus, detector_bus} === 1'bx)
      unknown <= unknown + 1;
    if (offered && symbol_ready) begin
      sent <= sent + 1;
      offered <= sent != 7;
    end
    if (result_valid && ^result !== 1'bx && result[9:0] == right % 4) right <= right + 1;
  end

  initial begin
    #11 resetn = 1;
    #20 offered = 1;
    #14000 $display("%0d results right, %0d clocks with X", right, unknown);
    $finish;
  end
endmodule
