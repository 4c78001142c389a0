// The ECP5's hard cells, for which Yosys has no model. None has a delay.
// Numbered ports, such as ADA0 to ADA13, are gathered into one.
`timescale 1ps / 1ps

module DELAYG #(parameter DEL_MODE = "", DEL_VALUE = 0) (input A, output Z);
    assign Z = A;
endmodule

// A rising edge's bit and the next falling edge's come out together, one cycle later.
module IDDRX1F (input D, SCLK, RST, output reg [1:0] Q);
    reg rising, falling;
    always @(negedge SCLK) falling <= D;
    always @(posedge SCLK) {rising, Q} <= {D, falling, rising};
endmodule

module ODDRX1F (input [1:0] D, input SCLK, RST, output Q);
    reg [1:0] taken;
    reg rising, falling;
    always @(posedge SCLK) {taken, falling} <= {D, taken[1]};
    always @(negedge SCLK) rising <= taken[0];
    assign Q = SCLK ? rising : falling;
endmodule

module MULT18X18D (
    input [17:0] A, B, C, input SIGNEDA, SIGNEDB, SOURCEA, SOURCEB, output [35:0] P
);
    assign P = {{18{SIGNEDA & A[17]}}, A} * {{18{SIGNEDB & B[17]}}, B};
endmodule

// Widths of 9, 18 and 36 bits, with no output register. A byte that one port reads while the other
// writes it on the same clock comes out as noise.
module DP16KD #(parameter DATA_WIDTH_A = 0, DATA_WIDTH_B = 0, ONE_CLOCK = 0, [18431:0] INIT = 0) (
    input CLKA, CEA, WEA, OCEA, RSTA, CLKB, CEB, WEB, OCEB, RSTB,
    input [2:0] CSA, CSB, input [13:0] ADA, ADB, input [17:0] DIA, DIB, output [17:0] DOA, DOB
);
    localparam A = DATA_WIDTH_A / 9, B = DATA_WIDTH_B / 9;
    reg [8:0] bytes[0:2047];
    initial for (int at = 0; at < 2048; at++) bytes[at] = INIT[9 * at +: 9];
    wire [10:0] a = ADA[13:3] & -A, b = ADB[13:3] & -B;
    wire [3:0] writes_a = !(CEA && WEA) ? 0 : A == 1 ? 1 : ADA & (1 << A) - 1;
    wire [3:0] writes_b = !(CEB && WEB) ? 0 : B == 1 ? 1 : ADB & (1 << B) - 1;
    wire [35:0] written = {DIB, DIA};
    reg [35:0] read_a, read_b;
    assign {DOB, DOA} = B == 4 ? read_b : {read_b[17:0], read_a[17:0]};

    function [8:0] read(input [10:0] at, other, input [3:0] writes);
        read = ONE_CLOCK && at >= other && 1'(writes >> at - other) ? $random : bytes[at];
    endfunction

    always @(posedge CLKA) for (int n = 0; n < A; n++) begin
        if (CEA) read_a[9 * n +: 9] <= read(a + n, b, writes_b);
        if (writes_a[n]) bytes[a + n] <= written[9 * n +: 9];
    end
    always @(posedge CLKB) for (int n = 0; n < B; n++) begin
        if (CEB) read_b[9 * n +: 9] <= read(b + n, a, writes_a);
        if (writes_b[n]) bytes[b + n] <= DIB[9 * n +: 9];
    end
endmodule

// It follows its reference's period, and locks after 100 cycles of that.
module EHXPLLL #(parameter CLKI_DIV = 1, CLKFB_DIV = 1) (input CLKI, output reg CLKOP, LOCK);
    longint last = 0, period = 0, cycles = 0;
    always @(posedge CLKI) begin
        {last, period, cycles} <= {$time, $time - last, cycles + 64'd1};
        LOCK <= cycles > 100;
    end
    initial #500000 forever #(period * CLKI_DIV / CLKFB_DIV / 2) CLKOP = !CLKOP;
endmodule

module OSCG #(parameter DIV = 128) (output reg OSC);
    initial forever #(1613 * DIV) OSC = !OSC;
endmodule

module USRMCLK (input USRMCLKI, USRMCLKTS);
endmodule
