"""MIND and the discrete search, against their definitions and on known motion."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

from regcore.engine.alignment import align
from regcore.engine.discrete import Discrete
from regcore.engine.large_motion import joined
from regcore.methods import load_method
from regcore.pyramid.level import Level
from regcore.pyramid.pyramid import Pyramid
from regcore.similarity.mind import Mind
from regcore.transforms import Displacement, Linear
from regflow import Grid, Image, InputError

SEARCH = """
[[stage]]
model = "composed"
similarity = "mind"
regularizer = { name = "gaussian", sigma = 1 }
solver = { name = "discrete", reach = 6 }
pyramid = { shrink = 2, iterations = 6, adapt = false }
"""
FLOW = """
[[stage]]
model = "composed"
similarity = "mind"
regularizer = { name = "gaussian", sigma = 2 }
solver = { name = "flow", sigma = 3, cooling = 0.2 }
pyramid = { shrink = [2, 1], iterations = 30 }
"""
SPLINE = """
[[stage]]
model = { name = "bspline", spacing = 8 }
similarity = "mind"
regularizer = { name = "tikhonov", order = 2, weight = 0.01 }
solver = "lbfgs"
pyramid = { shrink = [2, 1], iterations = 30 }
"""


def texture(shape, seed, sigma=2.0):
    noise = np.random.default_rng(seed).normal(size=shape)
    values = ndimage.gaussian_filter(noise, sigma, mode="wrap")
    return (values / values.std()).astype(np.float32)


def scan(values):
    return Pyramid(Image(values, Grid(values.shape, np.eye(values.ndim + 1))))


def method(folder, text):
    (folder / "mine.toml").write_text(text)
    return load_method(folder / "mine.toml")


def run(fixed, moving, method):
    return align(scan(fixed), scan(moving), method, Linear.identity(fixed.ndim)).transform


@pytest.mark.parametrize("shape", [(1, 20, 24), (9, 10, 16)])
def test_descriptors_follow_their_definition(shape):
    values, mind, axes = texture(shape, 0, 1), Mind(distance=2, noise=0.05), range(shape[0] == 1, 3)
    offsets = [side * 2 * np.eye(3)[axis] for axis in axes for side in (-1, 1)]
    seen = [ndimage.shift(values, -offset, order=0, mode="nearest") for offset in offsets]
    distances = np.array(
        [
            ndimage.gaussian_filter((seen[a] - seen[b]) ** 2, 0.8, truncate=3)
            for a, b in itertools.combinations(range(len(seen)), 2)
            if offsets[a] @ offsets[b] == 0
        ]
    )
    distances -= distances.min(axis=0)
    expected = np.exp(-distances / (distances.mean(axis=0) + 0.05**2))
    np.testing.assert_allclose(
        np.sort(mind.descriptors(values), 0), np.sort(expected, 0), atol=1e-4
    )


def test_descriptors_are_compared_along_the_fixed_axes():
    values = texture((40, 40), 0)
    turn = Linear([[0, -1, 39], [1, 0, 0], [0, 0, 1]])
    level = Level((scan(values), scan(np.rot90(values))), 1, turn)
    for pair in Mind().pairs(level):
        np.testing.assert_allclose(pair.warp()[0, 4:-4, 4:-4], pair.fixed[0, 4:-4, 4:-4], atol=0.01)


@pytest.mark.parametrize("text", [FLOW, SPLINE], ids=["flow", "spline"])
def test_mind_registers_contrasts_that_squared_differences_cannot(text, tmp_path):
    values, index = texture((96, 104), 0, 3), np.indices((96, 104))
    moves = 1.5 * np.stack([texture(values.shape, seed, 25) for seed in (1, 2)])
    fixed = -np.abs(ndimage.map_coordinates(values, index + moves, mode="nearest") - 0.3)
    points, truth = (np.moveaxis(x, 0, -1)[12:-12, 12:-12] for x in (index, index + moves))
    mind, ssd = (
        np.linalg.norm(run(fixed, values, method(tmp_path, each))(points) - truth, axis=-1).mean()
        for each in (text, text.replace("mind", "ssd"))
    )
    assert mind < 0.4 < 1 < ssd


@pytest.mark.parametrize("shape", [(21, 19), (7, 9, 11)])
def test_the_table_holds_each_cells_cost_of_each_shift(shape):
    ndim, solver = len(shape), Discrete(reach=1, cell=3, sigma=0)
    level = Level((scan(texture(shape, 0)), scan(texture(shape, 1))), 1, Linear.identity(ndim))
    shifts, costs, weights = solver.tabulate([level], level.new_field())
    cells = np.ravel_multi_index(np.indices(level.fixed.shape) // 3, weights.shape)
    expected = []
    for z, y, x in shifts:
        shift = (z, y, x) if ndim == 3 else (0, z, x)
        moved = ndimage.shift(level.moving, np.negative(shift), order=0, mode="nearest")
        squares = level.weight * (level.fixed - moved) ** 2
        expected.append(np.bincount(cells.ravel(), squares.ravel()))
    expected = np.transpose(expected)
    np.testing.assert_allclose(costs / costs.sum(), expected / expected.sum(), rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("shape", [(80, 88), (40, 44, 48)])
def test_the_search_finds_a_shift_of_many_features_widths(shape, tmp_path):
    values, shift = texture(shape, 0), (8, -10, 6)[: len(shape)]
    found = run(values, -np.roll(values, shift, range(len(shape))), method(tmp_path, SEARCH))
    centre = np.divide(shape, 2)[None]
    np.testing.assert_allclose(found(centre), centre + shift, atol=0.5)


def test_the_default_follows_an_organ_that_lies_far_off(tmp_path):
    shape, centre, move = (280, 280), np.array([120, 130]), np.array([22, -16])
    values, points = texture(shape, 0, 3), np.moveaxis(np.indices(shape), 0, -1)
    away = np.linalg.norm(points - centre, axis=-1)
    moved = points + move * (away < 55)[..., None]
    fixed = ndimage.map_coordinates(values, np.moveaxis(moved, -1, 0), mode="nearest")
    text = load_method("balanced").to_toml().replace("search = true", "search = false")
    searched, plain = (
        np.linalg.norm(
            run(fixed, values, each)(points[away < 30]) - moved[away < 30], axis=1
        ).mean()
        for each in (load_method("balanced"), method(tmp_path, text))
    )
    assert searched < 3 < 10 < plain


def test_large_motion_ends_as_one_field():
    values, index = texture((160, 160), 1, 3), np.indices((160, 160))
    moved = index + 9.6 * np.stack([texture(values.shape, seed, 160 / 6) for seed in (11, 21)])
    fixed = ndimage.map_coordinates(values, moved, mode="nearest")
    found = run(fixed, values, load_method("balanced"))
    assert np.median(np.linalg.norm(found(index.T) - moved.T, axis=-1)) < 0.3
    assert sum(isinstance(step, Displacement) for step in found.steps) == 1


def test_two_shears_are_joined_without_the_folds_that_their_samples_have():
    grid = Grid((48, 48), np.eye(3))
    waves = 3 * np.sin(np.indices(grid.shape) * 0.9) * (np.abs(np.indices(grid.shape) - 24) < 4)
    fine, far = (Displacement(grid, waves[::-1] * own[:, None, None]) for own in np.eye(2))
    points = grid.points()

    def least_volume(transform):
        (a, c), (b, d) = (s.T for s in np.gradient(transform(points), axis=(0, 1)))
        return (a * d - b * c).min()

    both, one = fine.then(far), joined(fine, far)
    assert least_volume(both) < 0 < min(map(least_volume, (fine, far, one)))
    np.testing.assert_allclose(one(points[:8]), both(points[:8]), atol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"mind"', '"lncc"', "needs the similarity 'mind' or 'ssd'"),
        ('"composed"', '"bspline"', "needs the model 'composed'"),
        ('"gaussian", sigma = 1', '"tikhonov"', "needs the regularizer 'gaussian'"),
    ],
)
def test_a_search_with_the_wrong_parts_is_refused(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        method(tmp_path, SEARCH.replace(old, new))
