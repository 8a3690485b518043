"""Microsecond timing: firmware with any MAC, on a medium that follows Cooja's rules."""
