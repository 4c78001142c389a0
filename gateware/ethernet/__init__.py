"""A controller that takes DDP over Ethernet."""
