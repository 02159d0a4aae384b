import signal
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mpicov.errors import InputError
from mpicov.measure.bins import Bins
from mpicov.measure.corrfunc import Corrfunc, pair_histogram, require_corrfunc
from tests.measure import naive

BINS = Bins(np.array([0, 2.5, 7.1, 13.3, 22.4]), 3)


@pytest.mark.parametrize("box", [None, naive.BOX], ids=["survey", "box"])
def test_empty_catalogues_have_no_pairs(box):
    rng = np.random.default_rng(3)
    some, none = naive.points(rng, 20, box), naive.points(rng, 0, box)
    for first, second in [(some, none), (none, some), (none, None)]:
        assert_array_equal(pair_histogram(first, second, BINS, box), np.zeros((1, 4, 3)))


def test_bins_of_pi_without_a_common_step_are_refused():
    with pytest.raises(InputError, match=r"two_point\.pi_edges.*multiples"):
        Corrfunc(Bins(BINS.r_edges, pi_edges=np.geomspace(1, 30, 4)), None)


def test_a_missing_corrfunc_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "Corrfunc._countpairs", None)
    with pytest.raises(InputError, match=r"GSL.*pip install Corrfunc"):
        require_corrfunc()


def test_a_signal_reaches_python_and_does_not_spoil_the_count():
    catalogue, received = naive.points(np.random.default_rng(10), 12_000), []
    expected = pair_histogram(catalogue, None, BINS)
    finished, main = threading.Event(), threading.get_ident()

    def pester():
        while not finished.wait(0.01):
            signal.pthread_kill(main, signal.SIGTERM)

    previous = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    (thread := threading.Thread(target=pester)).start()
    try:
        assert_array_equal(pair_histogram(catalogue, None, BINS), expected)
    finally:
        finished.set()
        thread.join()
        signal.signal(signal.SIGTERM, previous)
    assert received
