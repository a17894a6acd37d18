"""The process that runs one job of the service: `python -m wavefit.studies.service.job_process FOLDER PID`.

It communicates through files in the run's folder. It writes its progress there as any run does, and stops as
on Ctrl-C when CANCEL appears. It exits when the service, whose process id is PID, has ended.
"""

import _thread
import signal
import sys
import threading
import time
from pathlib import Path

from ...objectives.secrets import mask_secrets
from ..execution.processes import collect_garbage_rarely, exit_with_parent, lower_priority

CANCEL = ".cancel"


def _watch_for_cancel(folder: Path) -> None:
    while not (folder / CANCEL).exists():
        time.sleep(0.2)
    _thread.interrupt_main()


def main() -> None:
    folder = Path(sys.argv[1])
    exit_with_parent(int(sys.argv[2]))
    lower_priority()
    collect_garbage_rarely()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    from ..operations.run import continue_run
    from ..store import storage

    threading.Thread(target=_watch_for_cancel, args=(folder,), daemon=True).start()
    try:
        continue_run(folder, uploads=False)
    except Exception as error:
        storage.write_text(folder / storage.FAILURE, mask_secrets(f"{error}\n"))
        sys.exit(1)


if __name__ == "__main__":
    main()
