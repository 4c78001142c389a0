"""The registers and tables that describe the strips, and how they change."""
