"""Virtual boards: a design's gateware behind a serial port."""
