"""A function that runs in a process of its own."""

import signal
import time
from functools import partial

import pytest

from graphene_pmf._readers.worker import WorkerError, in_own_process


def test_the_signal_that_stops_a_design_does_not_end_a_worker():
    assert in_own_process(partial(signal.raise_signal, signal.SIGUSR1)) is None
    assert signal.SIGUSR1 not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_a_worker_that_dies_or_overstays_is_an_error():
    with pytest.raises(WorkerError, match="exit status -9"):
        in_own_process(partial(signal.raise_signal, signal.SIGKILL))
    with pytest.raises(WorkerError, match=r"took over 0\.1 s"):
        in_own_process(partial(time.sleep, 600), 0.1)
