"""What sets an image's range of intensities, and what counts as its subject."""

import numpy as np
import pytest
from scipy import ndimage

from regcore import Grid, Image
from regcore.pyramid.preprocess import normalise
from regcore.pyramid.pyramid import Pyramid


def spots(rng, count, height, sigma):
    light = np.zeros((300, 300))
    light[tuple(rng.integers(20, 280, (2, count)))] = height * 2 * np.pi * sigma**2
    return ndimage.gaussian_filter(light, sigma)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("count", [0, 1, 4])
def test_specks_are_found_among_cells(count, sign):
    rng = np.random.default_rng(count)
    cells, debris = spots(rng, 150, 200, 2.5), spots(rng, count, 40_000, 4)
    specks = normalise(sign * (cells + debris + rng.normal(0, 4, cells.shape)), "").specks
    if count:
        assert specks[debris > 300].all()
        assert specks[debris < 1].mean() < 0.02
    else:
        assert specks is None


def test_a_small_subject_in_a_noisy_frame_is_no_speck():
    rng = np.random.default_rng(0)
    assert normalise(spots(rng, 1, 1000, 6) + rng.normal(0, 3, (300, 300)), "").specks is None


def test_scattered_spots_fill_their_frame_and_one_body_does_not():
    rng = np.random.default_rng(0)
    for count, sigma, fills in ((40, 2, True), (1, 10, False)):
        data = spots(rng, count, 1000, sigma) + rng.normal(0, 2, (300, 300))
        assert (normalise(data, "").foreground is None) == fills


def test_fine_texture_round_a_smooth_hole_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    data = ndimage.gaussian_filter(rng.normal(size=(200, 200)), 1.5)
    data[60:140, 60:140] = 0
    assert np.corrcoef(normalise(data, "").values.ravel(), data.ravel())[0, 1] > 0.99


@pytest.mark.parametrize("seed", range(6))
def test_the_foreground_lies_on_the_images_own_voxels_in_any_storage_order(seed):
    rng, ndim = np.random.default_rng(seed), 2 + seed % 2
    data = np.zeros((30, 37, 24)[:ndim], order="CF"[seed // 3])
    box = (slice(0, 17), slice(9, 30), slice(2, 15))[:ndim]  # it touches one face
    data[box] = rng.uniform(1, 2, data[box].shape)
    matrix = np.eye(ndim + 1)
    matrix[:-1, :-1] = rng.permutation(np.diag(rng.choice([-2, -1, 1.5], ndim)))
    image = Image(data, Grid(data.shape, matrix))
    kept = rng.random(data.shape) < 0.8
    assert np.array_equal(Pyramid(image).foreground().data, data > 0)
    masked = Pyramid(image, Image(kept, image.grid))
    assert np.array_equal(masked.foreground().data, kept & (data > 0))
