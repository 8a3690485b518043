"""Sweeps: many runs, here or on a cluster, and their tables and plots.

Nothing is imported here, since the process of each run starts in this package.
"""
