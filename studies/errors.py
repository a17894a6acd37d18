"""RunError, for a run that fails although its input is valid. Bad input raises StudyError instead."""

from ..objectives.secrets import mask_secrets


class RunError(RuntimeError):
    """A run could not continue, for example because every solve failed or the disk is full.

    The trials recorded so far are kept, and `resume` continues from them. Secrets in the message are masked.
    """

    def __init__(self, message: str = "") -> None:
        super().__init__(mask_secrets(message))
