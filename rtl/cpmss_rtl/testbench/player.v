// Plays one core's vectors, and ends the simulation at the first fault.
//
// Each line of the vectors is a step number and a beat: TLAST, TKEEP and TDATA. Each port plays
// its own run of lines, and a step begins once every port has finished the step before. Port 0
// is the register bus, where TLAST marks a write and TKEEP holds the address.
module cpmss_tb_player #(
  parameter NAME = "", FILE = "",
  parameter PORTS = 3, KEEP = 8, DATA = 32,
  parameter [PORTS-1:0] OUTPUTS = 0,      // the ports that the core drives
  parameter [32*PORTS+31:0] STARTS = 0,   // the line at which each port starts, then the last line
  parameter [31:0] MARK = 0,              // what the last line holds
  parameter PATIENCE = 1000,              // clocks with no beat that count as a hang
  parameter BEAT = 4 + KEEP + DATA
) (
  input aclk, aresetn,
  output done,
  output [7:0] awaddr, araddr,
  output [31:0] wdata,
  output [3:0] wstrb,
  output awvalid, wvalid, arvalid, bready, rready,
  input awready, wready, arready, bvalid, rvalid,
  input [1:0] bresp, rresp,
  input [31:0] rdata,
  output [BEAT*PORTS-1:0] beat,    // what each port sends or expects
  input [BEAT*PORTS-1:BEAT] seen,  // what each output stream carries
  output [PORTS-1:1] ours,         // TVALID of an input, TREADY of an output
  input [PORTS-1:1] theirs,        // TREADY of an input, TVALID of an output
  input stray                      // a pin to the radio, which asks for nothing, is not 0
);
  localparam LAST = STARTS[32*PORTS+:32], SETTLE = 32;

  reg [BEAT+7:0] lines[0:LAST];
  reg [7:0] step = 0;
  reg [30:0] dice = 31'h2f6b91d5;
  integer quiet = 0, checked = 0;
  wire [PORTS-1:0] due, moved, ended;

  task fail;
    begin
      // Verilog-2005 has no standard way to set the exit status.
`ifdef __ICARUS__
      $fatal(0);
`else
      $stop;
`endif
    end
  endtask

  function [BEAT-1:0] kept(input [BEAT-1:0] word, input [KEEP-1:0] keep);
    integer n;
    begin
      kept = word;
      for (n = 0; n < DATA / 8; n = n + 1) if (!keep[n]) kept[8*n+:8] = 0;
    end
  endfunction

  initial begin
    $readmemh(FILE, lines);
    if (lines[LAST][31:0] !== MARK) begin
      $display("FAIL %0s: %0s is missing, cut short or from another build", NAME, FILE);
      fail;
    end
  end

  assign done = &ended && quiet > SETTLE;
  always @(posedge aclk) if (aresetn) begin
    dice <= {dice[26:0], dice[30:27] ^ dice[27:24]};
    quiet <= |moved ? 0 : quiet + 1;
    if (|(moved & {OUTPUTS[PORTS-1:1], 1'b0})) checked <= checked + 1;
    if (!(|due) && quiet == SETTLE) begin
      if (&ended) $display("%0s: %0d output beats equal the model's", NAME, checked);
      else begin
        step <= step + 1;
        quiet <= 0;
      end
    end
    if (^{awready, wready, arready, bvalid, rvalid, theirs} === 1'bx) begin
      $display("FAIL %0s: X on a handshake in step %0d", NAME, step);
      fail;
    end else if (stray !== 1'b0) begin
      $display("FAIL %0s: a pin to the radio is not 0 in step %0d", NAME, step);
      fail;
    end else if (|due && quiet == PATIENCE) begin
      $display("FAIL %0s: hung for %0d clocks in step %0d", NAME, PATIENCE, step);
      fail;
    end
  end

  genvar p;
  generate for (p = 0; p < PORTS; p = p + 1) begin : port
    reg [31:0] at = STARTS[32*p+:32];
    wire [BEAT+7:0] line = lines[at];
    wire [BEAT-1:0] word = line[BEAT-1:0];
    assign beat[BEAT*p+:BEAT] = word;
    assign ended[p] = at == STARTS[32*p+32+:32];
    assign due[p] = aresetn && !ended[p] && line[BEAT+:8] == step;
    always @(posedge aclk) if (aresetn && moved[p]) at <= at + 1;

    if (p == 0) begin : registers
      wire write = word[KEEP+DATA];
      reg aw = 0, w = 0, ar = 0;  // the channels that have been taken
      assign {awaddr, araddr, wdata, wstrb} = {{2{word[DATA+:8]}}, word[31:0], 4'hf};
      assign {awvalid, wvalid, arvalid} = {3{due[0]}} & {write && !aw, write && !w, !write && !ar};
      assign {bready, rready, moved[0]} = {2'b11, bvalid || rvalid};
      always @(posedge aclk) if (aresetn) begin
        {aw, w, ar} <= moved[0] ? 3'b0
                     : {aw, w, ar} | {awvalid && awready, wvalid && wready, arvalid && arready};
        if (moved[0] && {due[0], bvalid, rvalid, write ? bresp : rresp} !== {1'b1, write, !write, 2'b0}) begin
          $display("FAIL %0s: a wrong response on the register bus in step %0d", NAME, step);
          fail;
        end else if (rvalid && rdata !== wdata) begin
          $display("FAIL %0s: register 0x%h is %h, not %h", NAME, araddr, rdata, wdata);
          fail;
        end
      end
    end else begin : stream
      reg held = 0;  // a beat was valid and refused, so it must stay
      wire willing = |dice[2*p+:2];  // three clocks in four
      wire valid = OUTPUTS[p] ? theirs[p] : ours[p];
      assign ours[p] = OUTPUTS[p] ? willing : due[p] && (willing || held);
      assign moved[p] = ours[p] && theirs[p];
      always @(posedge aclk) if (aresetn) begin
        held <= valid && !moved[p];
        if (OUTPUTS[p] && (valid || held)) begin
          if (!valid || !due[p]) begin
            $display("FAIL %0s: %0s in step %0d", NAME, valid ? "an extra beat" : "TVALID fell", step);
            fail;
          end else if (kept(seen[BEAT*p+:BEAT], word[DATA+:KEEP]) !== kept(word, word[DATA+:KEEP])) begin
            $display("FAIL %0s: wrong beat in step %0d, at vector %0d", NAME, step, at);
            $display("  core  %h\n  model %h", seen[BEAT*p+:BEAT], word);
            fail;
          end
        end
      end
    end
  end endgenerate
endmodule
