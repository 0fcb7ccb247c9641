import numpy as np

from cpmss.fixed import xoshiro
from cpmss_rtl.cores.noise.generator import Xoshiro


def test_a_loaded_state_gives_the_models_words_whatever_the_pauses(run, rng):
    block, state = Xoshiro(), rng.integers(2**32, size=4, dtype=np.uint32)
    moves = np.array([True] * 4 + list(rng.random(60) < 0.7))
    drive = {"move": moves, "load": [1, 1, 1, 1, 0], "seed_in": state}
    (words,) = run(block, len(moves), drive, "word")
    words = words[moves][4 + block.latency :]
    assert np.array_equal(words, xoshiro.words(state[None], len(words))[:, 0])


def test_a_load_passes_the_old_state_on(run):
    (passed,) = run(Xoshiro(), 8, {"move": 1, "load": 1, "seed_in": range(11, 19)}, "seed_out")
    assert list(passed[4:]) == [11, 12, 13, 14]


def test_lanes_power_up_with_words_of_their_own(run):
    words = [run(Xoshiro(lane), 12, {"move": 1}, "word")[0][2:] for lane in range(3)]
    assert np.unique(words).size == 30
