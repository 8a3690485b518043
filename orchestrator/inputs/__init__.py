"""Readers of the files that users bring. Each fault is an InputError naming file and line."""
