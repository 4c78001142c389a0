"""The software model of a chip. It shares the catalogue with the gateware, and no logic."""
