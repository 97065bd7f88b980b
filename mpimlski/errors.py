"""The failures we expect. Each carries one message for the user and an exit status."""


class MpimlskiError(Exception):
    """A run that could not finish, for a reason the message explains."""

    exit_status = 1


class InputError(MpimlskiError, ValueError):
    """Bad input or usage. The message names the cause and the mend."""

    exit_status = 2


class Stopped(MpimlskiError):
    """The run stopped early with its work saved, and can be resumed."""

    exit_status = 75


class MpimlskiWarning(UserWarning):
    """The run goes on, but its result may not be what the user expects."""
