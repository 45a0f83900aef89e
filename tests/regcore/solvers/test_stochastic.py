"""The stochastic solvers, on noisy least squares with a known minimum."""

import numpy as np
import pytest
from scipy import sparse

from regcore.errors import InputError
from regcore.solvers import terms
from regcore.solvers.jacobians import DenseJacobian, LocalJacobian
from regcore.solvers.preconditioned import AdaGrad, Fasgd, Fpsgd, PsgdHessian, PsgdJacobi
from regcore.solvers.stochastic import NOISE_ONLY, sigmoid

KINDS = [Fpsgd, Fasgd, PsgdJacobi, PsgdHessian, AdaGrad]


class Regression:
    """Points on a plane are moved by `design @ x`, and should land on noisy targets."""

    def __init__(self, design, targets):
        self.design, self.targets = design, targets
        self.rng = np.random.default_rng(0)

    def _pick(self, count):
        return self.rng.integers(len(self.design), size=count)

    def draw(self, count=None):
        chosen = self._pick(count or 100)
        return Regression(self.design[chosen], self.targets[chosen])

    def jacobian(self, x, count):
        return DenseJacobian(self.design[self._pick(count)], np.ones(len(x)))

    def self_hessian(self, x, count):
        rows = self.design[self._pick(count)].reshape(-1, len(x))
        return sparse.csr_array(rows.T @ rows / count)

    def value(self, x):
        return self.value_and_gradient(x)[0]

    def value_and_gradient(self, x):
        residual = self.design @ x - self.targets
        count = len(residual)
        return np.sum(residual**2) / 2 / count, np.tensordot(residual, self.design, 2) / count

    def minimum(self):
        rows = self.design.reshape(-1, self.design.shape[-1])
        return np.linalg.lstsq(rows, self.targets.ravel())[0]


def regression(scales=(1, 1, 2, 2), noise=0.5):
    rng = np.random.default_rng(3)
    design = rng.normal(size=(4000, 2, 4)) * scales
    truth = np.array([3.0, -2.0, 4.0, 2.0]) / scales
    return Regression(design, design @ truth + noise * rng.normal(size=(4000, 2)))


@pytest.mark.parametrize("kind", KINDS)
def test_each_variant_reaches_the_least_squares_solution(kind):
    problem = regression()
    solution = kind(average=50, delta=2).solve(problem, None, np.zeros(4), 400)
    np.testing.assert_allclose(solution.x, problem.minimum(), atol=0.02)
    assert (solution.reason, len(solution.history)) == (terms.OUT_OF_ITERATIONS, 400)


@pytest.mark.parametrize("kind", [Fpsgd, PsgdHessian])
def test_preconditioning_copes_with_scales_that_defeat_one_step_size(kind):
    problem = regression(scales=(1, 1, 300, 300))
    least = problem.value(problem.minimum())
    plain, scaled = (k().solve(problem, None, np.zeros(4), 150).x for k in (Fasgd, kind))
    assert problem.value(scaled) < 1.05 * least < 0.2 * problem.value(plain)


def test_the_stopping_rule_waits_for_the_minimum_and_then_stops():
    problem = regression()
    solution = Fpsgd(tolerance=0.5, delta=0.2, average=20).solve(problem, None, np.zeros(4), 5000)
    assert solution.reason == NOISE_ONLY
    assert len(solution.history) < 1000
    np.testing.assert_allclose(solution.x, problem.minimum(), atol=0.03)


@pytest.mark.parametrize("kind", KINDS)
def test_a_start_next_to_the_minimum_is_not_thrown_away(kind):
    problem = regression(noise=1e-4)
    solution = kind().solve(problem, None, problem.minimum() + 1e-4, 50)
    np.testing.assert_allclose(solution.x, problem.minimum(), atol=1e-3)


def test_the_first_plain_step_moves_points_by_delta():
    problem, x = regression(), np.zeros(4)
    gradient = problem.value_and_gradient(x)[1]
    step = Fasgd(delta=0.7).preconditioner(problem, x, gradient)(gradient)
    moves = np.linalg.norm(problem.design @ step, axis=1)
    assert moves.mean() + 2 * moves.std() == pytest.approx(0.7, rel=0.05)


@pytest.mark.parametrize(("limit", "kept"), [("lower", np.min), ("raise", np.max)])
def test_the_condition_number_is_limited_from_the_chosen_side(limit, kept):
    x, gradient = np.zeros(4), np.array([1.0, 30.0, 1000.0, 0.0])
    free, held = (
        Fpsgd(tau=1, kappa=kappa, limit=limit).preconditioner(regression(), x, gradient)(np.ones(4))
        for kappa in (None, 4)
    )
    assert held.max() / held.min() == pytest.approx(4)
    assert kept(held) == pytest.approx(kept(free))
    assert held[3] == held.min()


def test_local_reach_follows_the_algorithm_point_by_point():
    rng = np.random.default_rng(0)
    weights = np.zeros((30, 9))
    for row in weights:
        row[rng.choice(8, 3, replace=False)] = rng.random(3)
    gradient, tau = rng.normal(size=(2, 9)), 0.6
    expected = np.zeros((2, 9))
    for c, node in np.ndindex(2, 8):
        own = [row * np.abs(gradient) for row in weights if row[node]]
        mixed = [tau * s[c, node] + (1 - tau) * (s.sum() - s[c, node]) / 2 for s in own]
        expected[c, node] = np.mean(mixed) + 2 * np.std(mixed)
    found = LocalJacobian(sparse.csr_array(weights), (2, 9)).reach(gradient, tau)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_dense_reach_shares_between_like_columns_only():
    values = np.broadcast_to([[1.0, 0, 50, 0], [0, 1.0, 0, 50]], (5, 2, 4))
    found = DenseJacobian(values, np.ones(4)).reach(np.array([1.0, 3, 1, 2]), 0.75)
    np.testing.assert_allclose(found, [1.5, 2.5, 62.5, 87.5])
    alike = DenseJacobian(np.ones((5, 1, 2)), np.ones(2)).reach(np.array([1.0, 3]), 0.5)
    np.testing.assert_allclose(alike, 2)


def test_the_sigmoid_runs_time_back_for_agreeing_gradients():
    assert [sigmoid(x, -0.8) for x in (-1e9, 0, 1e9)] == pytest.approx([-0.8, 0, 1])


def test_a_function_that_cannot_be_sampled_is_refused():
    with pytest.raises(InputError, match=r"'fpsgd'.*sampled"):
        Fpsgd().solve(object(), None, np.zeros(4), 5)


def test_a_start_on_a_plateau_does_not_make_later_steps_wild():
    class Well(Regression):
        """A narrow well at 4.5, whose slope at 0 is a thousandth of its steepest."""

        def draw(self, count=None):
            return self

        def value_and_gradient(self, x):
            depth = np.exp(-np.sum((x - 4.5) ** 2) / 2)
            return -depth, (x - 4.5) * depth

    problem = Well(np.ones((10, 1, 1)), None)
    guarded, free = (Fasgd(guard=g).solve(problem, None, np.zeros(1), 100) for g in (True, False))
    assert min(guarded.history) < -0.5 < min(free.history)
