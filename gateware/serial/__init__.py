"""The serial link of the controller and the tester: a UART, and packets on it."""
