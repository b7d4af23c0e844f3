"""The map that a seed gives is fixed for good, since stored models hold only the seed.

A failure here means that models stored by an earlier release would now give other
results. Do not update these numbers: give the new construction a new kind.
"""

import numpy as np
import pytest

from skfastproj._sketches import make_endless

from .variants import VARIANTS, recipe_of, sketch_of

SHAPES = [(50, 45), (1101, 37), (5000, 290)]


def fingerprint(S):
    """Return a sum over all the entries, each with its own weight."""
    return np.cos(np.arange(S.n_outputs)) @ S.matmat(np.sin(np.arange(S.n_inputs) + 1.0)[:, None])


def fingerprints(name):
    """Measure the map of each shape and, if there is one, a far window of a stream."""
    sketches = [sketch_of(name, d, k, seed=7) for d, k in SHAPES]
    if endless := make_endless(recipe_of(name), 37, 7):
        sketches.append(endless.window(10**10, 10**10 + 200))
    return np.concatenate([fingerprint(S) for S in sketches])


@pytest.mark.parametrize("name", VARIANTS)
def test_known_values(name):
    np.testing.assert_allclose(fingerprints(name), KNOWN[name], rtol=0, atol=1e-6)


KNOWN = {
    "sparse_sign": [2.4412658, 12.7667196, -13.2660898, 2.0593229],
    "countsketch": [-1.4070646, 34.0388148, -87.1115951, -3.3976713],
    "code": [0.4574411, 16.2443154, 40.5494398, 11.4326942],
    "srm": [-3.3378015, -1.2508436, -55.2294159, -11.4768144],
    "lean_walsh": [-0.4341384, -3.865617, 3.1567677],
    "fjlt": [-0.8245848, -2.7317929, 8.6166524],
    "gaussian": [-7.7447204, 6.2272663, -3.1838142, 6.365962],
    "rademacher": [2.9741235, 6.0259699, 32.7092261, 4.7615131],
    "sparse_sign-3": [2.8492231, -35.1214104, 17.1517636, -0.6838178],
    "code-distance-2": [3.1561647, 16.2443154, 40.5494398, 11.4326942],
    "code-distance-40": [3.7835827, -8.596011, 23.3355876, -0.2743479],
    "code-hadamard": [3.1561647, -0.5117295, 67.6455657],
    "code-random_linear": [1.4532903, 10.593216, -9.0897404],
    "code-given": [2.3048828, 40.6738171, 49.6816267],
    "code-crowded": [-1.7633323, 15.4112546, -17.1326529],
    "code-random": [-2.7427287, -7.7271543, 20.456425, 17.5188165],
    "code-hadamard-random": [1.1639619, 0.2301013, -2.9332592],
    "code-cyclic": [2.2748967, -21.5745395, -16.6115051],
    "code-hadamard-cyclic": [-0.5274931, -22.6986433, 38.9980368],
    "srm-dct": [-0.6837905, 7.07607, 12.6415277],
    "srm-fft": [1.8422527, 11.3514797, 25.0462414],
    "srm-global": [6.3505363, 3.7356457, 34.1395159],
    "srm-both": [4.5412471, 5.6552636, -43.9107952],
    "srm-dct-global": [3.5368214, 24.3652401, -17.2301095],
    "srm-bernoulli": [-0.4499035, 13.3427991, 9.1766308],
    "lean_walsh-unmixed": [5.198579, 11.7799823, -95.4802112],
    "lean_walsh-mixed": [0.5878485, 18.4641269, 31.8773439],
    "lean_walsh-7x8": [-0.4341384, 3.8049826, -57.2656567],
    "lean_walsh-fourier": [-1.5457781, 24.728394, 20.9397964],
    "lean_walsh-given": [-0.4341384, -1.116321, 8.3832929],
    "lean_walsh-gaussian": [1.0048501, -7.2464543, 23.6264909],
    "lean_walsh-sparse_sign": [-3.2689732, -22.2877655, 35.0062444],
    "lean_walsh-bare": [5.8417497, -5.5916066, -5.5849062],
    "fjlt-sign": [-0.1079658, -17.7505479, -1.7864846],
    "fjlt-unmixed": [-1.5971145, 7.5992725, 35.6254632],
    "fjlt-thin": [-2.1612399, 19.5604589, -74.0814115],
    "fjlt-thin-unmixed": [-2.168845, 18.3965567, 29.6639967],
}
