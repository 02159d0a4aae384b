import os
import signal
import sys
import threading

import numpy as np
import pytest

from mpicov.jit import jit
from mpicov.parallel import signals
from tests.launching import run

# Objects are destroyed after Python has dropped its signal handlers.
LATE_SIGNAL = """
import os
from mpicov.parallel import signals
class Late:
    def __del__(self, kill=os.kill, pid=os.getpid(), write=os.write):
        kill(pid, 15)
        write(1, b"survived")
signals.hold()
late = Late()
"""


def test_a_signal_while_python_shuts_down_does_not_change_the_status():
    assert run([sys.executable, "-c", LATE_SIGNAL]) == (0, "survived")


@pytest.mark.parametrize("number", signals.SIGNALS)
def test_an_urgent_signal_interrupts_and_is_then_forgotten(number):
    handler = signal.getsignal(number)
    with pytest.raises(KeyboardInterrupt), signals.caught(urgent=True):
        signal.raise_signal(number)
    assert not signals.received() and signal.getsignal(number) == handler


def test_a_signal_during_a_compiled_loop_is_a_keyboard_interrupt():
    @jit
    def arrays(size):
        return np.sin(np.arange(size)), np.zeros(3)

    arrays(1)
    for _ in range(10):
        with pytest.raises(KeyboardInterrupt), signals.caught(urgent=True):
            threading.Timer(0.003, os.kill, (os.getpid(), signal.SIGTERM)).start()
            while True:
                arrays(10**5)
