"""Any gateware as machine code, for a driver in C++."""
