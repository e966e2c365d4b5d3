import numpy as np

from raypipe.numerics.angles import angle_of


def test_the_arctangent_is_the_c_librarys(random):
    special = [(0.0, 1.0), (0.0, -1.0), (-0.0, -1.0), (1.0, 0.0), (0.0, 0.0), (1.0, 1.0), (np.inf, 1.0), (np.nan, 1.0)]
    points = [*special, *(random.normal(size=(3000, 2)) * 10.0 ** random.integers(-6, 6, (3000, 2)))]
    np.testing.assert_allclose([angle_of(*each) for each in points], np.arctan2(*np.transpose(points)), rtol=1e-15)
