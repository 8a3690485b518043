"""The two ways in which a command fails."""


class InputError(Exception):
    """The user's input is wrong. The message names the cause; the exit status is 2."""


class RunError(Exception):
    """Something failed while running. The message names the cause; the exit status is 1."""
