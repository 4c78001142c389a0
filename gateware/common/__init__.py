"""What several machines use: time in cycles, timers, counters and RAM."""
