import numpy as np
import pytest
from scipy import ndimage

from regcore.regularizers.elastic import Elastic


@pytest.mark.parametrize("shape", [(1, 64, 72), (36, 40, 40)])
@pytest.mark.parametrize("ratio", [0.0, 0.45])
def test_the_response_solves_naviers_equation(shape, ratio):
    axes = [axis for axis, n in enumerate(shape) if n > 1]
    force = np.zeros((len(axes), *shape))
    force[0, 0, 10, 12], force[-1, 0, 30, 25] = 1, -2
    u = Elastic(sigma=4, poisson_ratio=ratio, padding=0).respond(force)

    def derivative(values, axis):
        return ndimage.correlate1d(values, np.array([1, -8, 0, 8, -1]) / 12, axis, mode="wrap")

    divergence = sum(derivative(part, axis) for part, axis in zip(u, axes, strict=True))
    for part, pushed, axis in zip(u, force, axes, strict=True):
        spread = ndimage.gaussian_filter(pushed - pushed.mean(), 4, mode="wrap", truncate=6)
        laplacian = sum(derivative(derivative(part, a), a) for a in axes)
        residual = laplacian + derivative(divergence, axis) / (1 - 2 * ratio) + spread
        assert (
            np.abs(residual).max()
            < 0.02 * np.abs(ndimage.gaussian_filter(force[0], 4, mode="wrap")).max()
        )


def test_the_proximal_map_equals_a_dense_solve():
    elastic, shape = Elastic(weight=3, sigma=0.8, padding=0), (2, 1, 7, 9)
    size = np.prod(shape)
    response = np.array([elastic.respond(unit.reshape(shape)).ravel() for unit in np.eye(size)])
    x = np.random.default_rng(0).normal(size=shape)
    mean = x.mean(axis=(1, 2, 3), keepdims=True)
    stiffness = np.linalg.pinv(response, 1e-6)
    expected = np.linalg.solve(np.eye(size) + 0.5 * 3 * stiffness, (x - mean).ravel())
    assert np.allclose(elastic.prox(x, 0.5), expected.reshape(shape) + mean, atol=1e-5)
    assert elastic.value(x) == pytest.approx(1.5 * x.ravel() @ stiffness @ x.ravel(), 1e-3)


def test_padding_keeps_opposite_edges_apart():
    x = np.zeros((2, 1, 40, 60), np.float32)
    x[:, :, :, :3] = 1
    assert np.abs(Elastic().prox(x, 1)[..., -1]).max() < 0.01
    assert np.abs(Elastic(padding=0).prox(x, 1)[..., -1]).max() > 0.1
