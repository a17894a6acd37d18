"""The exceptions that devices and their solvers raise."""


class DeviceError(ValueError):
    """A device's description is wrong. The message gives the fault, then the remedy.

    `field` is the dotted path of the wrong field, relative to the description that raised the error. It is
    empty if the description is wrong as a whole.
    """

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


class FrequencyError(DeviceError):
    """The device cannot be solved at a frequency that was asked for."""


class MissingFieldError(DeviceError, AttributeError):
    """A field was read that a study has yet to choose. It is an AttributeError too, for `hasattr`."""


class SolverError(RuntimeError):
    """One valid design could not be solved. In a search this is a failed trial."""


class BandWarning(str):
    """A warning that the model is doubtful in some band. It matters only if that band was asked for."""
