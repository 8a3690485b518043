"""The `tsch_network` fixture for pytest. `docs/guides/testing.md` is its manual.

pytest imports this package in every session on the machine, so it imports nothing itself.
"""
