import numpy as np
import pytest

from spicegen.imaging.baselines import BASELINES, adaptive_median, biharmonic, median
from spicegen.imaging.noise import add_noise


def image(*rows):
    return np.array(rows, np.uint8)


def test_median_replaces_even_a_clean_pixel():
    assert median(image([10, 20, 30], [40, 80, 60], [70, 50, 90]))[1, 1] == 50


@pytest.mark.parametrize(("centre", "expected"), [(80, 80), (255, 60), (0, 40), (95, 60)])
def test_adaptive_median_replaces_only_a_windows_extreme(centre, expected):
    assert adaptive_median(image([10, 20, 30], [40, centre, 60], [70, 85, 90]))[1, 1] == expected


def test_adaptive_median_grows_until_the_median_is_no_impulse():
    # The 3×3 has five 0s. The 5×5 has those, two 255s and 10, 20, ... 180: the 13th is 80.
    noisy = image(
        [10, 20, 30, 40, 50],
        [60, 0, 255, 0, 70],
        [80, 90, 0, 100, 110],
        [120, 0, 255, 0, 130],
        [140, 150, 160, 170, 180],
    )
    assert adaptive_median(noisy)[2, 2] == 80
    assert adaptive_median(noisy, largest=3)[2, 2] == 0


def test_adaptive_median_follows_its_definition_pixel_by_pixel():
    rng = np.random.default_rng(1)
    noisy = add_noise(rng.integers(1, 255, (12, 9), dtype=np.uint8), 0.8, rng=rng)
    padded, restored = np.pad(noisy, 3, mode="symmetric"), adaptive_median(noisy, largest=7)
    for (row, column), own in np.ndenumerate(noisy):
        for reach in (1, 2, 3):
            window = padded[row + 3 - reach :, column + 3 - reach :][
                : 2 * reach + 1, : 2 * reach + 1
            ]
            expected = np.median(window)
            if window.min() < expected < window.max():
                expected = own if window.min() < own < window.max() else expected
                break
        assert restored[row, column] == expected


@pytest.mark.parametrize(("dtype", "scale"), [(np.uint8, 1), (np.uint16, 257)])
def test_biharmonic_restores_a_ramp_exactly(dtype, scale):
    ramp = ((20 + np.add.outer(3 * np.arange(12), 7 * np.arange(12))) * scale).astype(dtype)
    noisy = ramp.copy()
    noisy[4:6, 4:7], noisy[7, 7] = 0, 255 * scale
    restored = biharmonic(noisy)
    assert restored.dtype == dtype
    np.testing.assert_array_equal(restored, ramp)


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("level", [0, 90])
def test_a_flat_image_comes_back_unchanged(name, level):
    flat = np.full((4, 6), level, np.uint8)
    np.testing.assert_array_equal(BASELINES[name](flat), flat)
