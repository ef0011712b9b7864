"""The error with which the embedded servers refuse to start."""


class StartError(Exception):
    """The service cannot start on this machine as asked. The message names the cause and the remedy."""
