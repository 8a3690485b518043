"""The air: virtual time, who hears what, and the capture."""
