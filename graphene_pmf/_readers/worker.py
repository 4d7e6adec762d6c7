"""Calling a function in a process of its own, for libraries that crash, hang or keep state.

Only the call and its answer are pickled, and never a user's file.
"""

import os
import pickle
import resource
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from .._errors import InputError


class WorkerError(Exception):
    """The process failed. The message is the last line that it printed."""


def in_own_process[T](
    function: Callable[[], T], seconds: float | None = None, memory: int = 0
) -> T:
    """What a function returns within these seconds and bytes. Its InputError is raised here."""
    with TemporaryDirectory() as directory:
        (call := Path(directory) / "call").write_bytes(pickle.dumps((function, memory)))
        paths = os.pathsep.join(map(str, [*sys.path, Path(__file__).parents[2]]))
        env = os.environ | {"PYTHONPATH": paths, "TMPDIR": directory}
        command, pipe = [sys.executable, "-P", "-m", __name__, str(call)], subprocess.PIPE
        # Slurm and Ctrl-C signal the worker too, so it is made deaf to what stops a design.
        stops = {signal.SIGINT, signal.SIGTERM, signal.SIGUSR1}
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, stops)
        try:
            job = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=env)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        with job:
            try:
                said = job.communicate(timeout=seconds)[1].decode(errors="replace").strip()
            except subprocess.TimeoutExpired:
                raise WorkerError(f"it took over {seconds:g} s") from None
            finally:
                job.kill()
        if job.returncode:
            raise WorkerError((said or f"exit status {job.returncode}").splitlines()[-1][:200])
        answer = pickle.loads(call.read_bytes())
    if isinstance(answer, InputError):
        raise answer
    return answer


if __name__ == "__main__":
    function, memory = pickle.loads(Path(sys.argv[1]).read_bytes())
    if memory:
        with suppress(ValueError, OSError):  # not every system has this limit
            resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        answer = function()
    except InputError as refusal:
        answer = refusal
    Path(sys.argv[1]).write_bytes(pickle.dumps(answer))
