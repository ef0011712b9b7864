"""The one error that bad input raises."""


class InputError(ValueError):
    """The caller's data, spec or arguments cannot be used.

    The message names the place and the remedy. `code` is a stable slug for programs to branch on.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message
