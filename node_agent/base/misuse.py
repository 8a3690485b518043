"""The error for a plug-in that breaks a rule of its interface."""


class Misuse(ValueError):
    """It is shown as one line. `place` is a file and a line, if the traceback lacks them."""

    def __init__(self, cause: str, place: tuple[str, int] | None = None) -> None:
        super().__init__(cause)
        self.place = place
