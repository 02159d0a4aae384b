import numpy as np

from mpicov.sampling.kernels.transposition import Blend, quiet_basis


def test_the_blend_keeps_the_mean_and_cuts_the_noise_as_theory_predicts():
    rng = np.random.default_rng(0)
    spread = np.linalg.qr(rng.normal(size=(12, 12)))[0] * np.r_[100, 30, np.ones(10)]
    blend = Blend(*quiet_basis(np.array([spread @ spread.T, np.eye(12)]), 1e9))

    def symmetric(block):
        return (block + block.T) / 2

    mean = symmetric(rng.normal(size=(12, 12)))
    np.testing.assert_allclose(symmetric(blend(mean)), mean, atol=1e-10)

    noise = spread @ rng.normal(size=(2000, 12, 12))
    before, after = (np.sum([symmetric(f(x)) ** 2 for x in noise]) for f in (np.copy, blend))
    assert before / after > 5
    # Two estimates with the variances a and b: their mean has (a + b)/4, the best blend ab/(a + b).
    a, b = np.meshgrid(*[np.sum(spread**2, axis=0)] * 2)
    on_diagonal = 1 + np.eye(12)
    gain = np.sum(on_diagonal * (a + b) / 4) / np.sum(on_diagonal * a * b / (a + b))
    assert 0.9 < gain / (before / after) < 1.1
