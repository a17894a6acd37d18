"""What a device raises."""


class DeviceError(ValueError):
    """The description is wrong. The message gives the fault, then the remedy.

    `field` is a dotted path below the description that raised it, or "" for the whole.
    """

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


class FrequencyError(DeviceError):
    """The device has no answer at a frequency that was asked for."""


class SolverError(RuntimeError):
    """One valid design could not be solved. In a search this is a failed trial."""
