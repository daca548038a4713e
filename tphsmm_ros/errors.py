"""The errors that this package raises on purpose. Each message names a cause and a remedy."""


class TphsmmError(Exception):
    """Base of every deliberate error."""


class InputError(TphsmmError, ValueError):
    """A file, argument or setting cannot be used. The command line exits with 2."""


class TaskError(TphsmmError, RuntimeError):
    """The input was fine, but the job could not be done. The command line exits with 1."""
