"""Errors that a user can act on. Each message names the cause and the fix."""


class CapfirmError(Exception):
    """The base of every error that a user can act on.

    Its message names the cause and the fix. The command line shows it without a traceback.

    Parameters
    ----------
    *args : str
        The message, as for any exception.
    """


class PlantFileError(CapfirmError):
    """A plant file is missing, unreadable or wrong."""


class InputError(CapfirmError):
    """A data file, a provider's reply or an argument cannot be used."""


class SolverError(CapfirmError):
    """A solver gave no answer that can be trusted."""


class InadmissibleError(CapfirmError):
    """A nomination breaks a ramp or a bound of the contract."""


class StoreError(CapfirmError):
    """The database cannot be used as it is."""
