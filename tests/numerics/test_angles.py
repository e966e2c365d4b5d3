import numpy as np

from raypipe.numerics.angles import angle_of, azimuth_of, sine_and_cosine


def test_the_arctangent_is_the_c_librarys(random):
    special = [(0.0, 1.0), (0.0, -1.0), (-0.0, -1.0), (1.0, 0.0), (0.0, 0.0), (1.0, 1.0), (np.inf, 1.0), (np.nan, 1.0)]
    points = [*special, *(random.normal(size=(3000, 2)) * 10.0 ** random.integers(-6, 6, (3000, 2)))]
    np.testing.assert_allclose([angle_of(*each) for each in points], np.arctan2(*np.transpose(points)), rtol=1e-15)


def test_sines_and_cosines_are_the_c_librarys_and_exact_at_right_angles(random):
    degrees = random.uniform(-720, 720, 3000)
    expected = np.sin(np.radians(degrees.astype(np.longdouble))), np.cos(np.radians(degrees.astype(np.longdouble)))
    np.testing.assert_allclose(np.transpose([sine_and_cosine(each) for each in degrees]), expected, rtol=0, atol=2e-15)
    assert [sine_and_cosine(each) for each in (0.0, 90.0, -180.0, 630.0)] == [(0, 1), (1, 0), (0, -1), (-1, 0)]
    assert np.isnan([sine_and_cosine(np.nan), sine_and_cosine(np.inf)]).all()


def test_an_azimuth_is_never_negative_nor_a_whole_turn():
    assert [azimuth_of(*each) for each in ((-1.0, 0.0), (-1e-30, 1.0), (-0.0, -1.0))] == [270, 0, 180]
