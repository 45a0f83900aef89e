"""The small linear systems that label fusion solves at every voxel."""

import numpy as np

from regcore.arrays import Array
from regcore.kernels.jit import inline, kernel


@inline
def _dot(a: Array, i: int, j: int, length: int) -> np.float32:
    """Of the start of two rows."""
    total = np.float32(0)
    for k in range(np.uint64(length)):
        total += a[np.uint64(i), k] * a[np.uint64(j), k]
    return total


@kernel
def solve_positive(system: Array, n: int, x: Array) -> None:
    """Solve M x = b by Cholesky's method, in place.

    The first n rows of `system` hold the lower triangle of M, and the next row holds b.
    """
    for j in range(n):
        pivot = system[j, j] - _dot(system, j, j, j)
        scale = np.float32(1) / np.sqrt(max(pivot, np.float32(1e-6) * system[j, j]))
        system[j, j] = scale
        for i in range(j + 1, n + 1):
            system[i, j] = (system[i, j] - _dot(system, i, j, j)) * scale
    for i in range(n - 1, -1, -1):
        value = system[n, i] * system[i, i]
        x[i] = value
        for k in range(np.uint64(i)):
            system[n, k] -= value * system[i, k]


@kernel
def joint_weights(
    scans: tuple[Array, Array, Array],
    voxels: Array,
    sources: Array,
    patch: Array,
    settings: tuple[int, float],
    weights: Array,
) -> None:
    """w proportional to `(M + ridge I)^-1 1`, with `M_ij = mean(|t - a_i| |t - a_j|)^power`.

    t and a_i are the patches at a voxel and at its source in atlas i, each less its mean and
    times its scale.
    """
    images, means, scales = scans
    power, ridge = settings
    atlases, length = sources.shape[1], len(patch)
    errors = np.zeros((atlases, -(-length // 32) * 32), np.float32)
    own = np.empty(length, np.float32)
    system = np.empty((atlases + 1, atlases), np.float32)
    for n in range(len(voxels)):
        v = voxels[n]
        for k in range(length):
            own[k] = (images[np.uint64(v + patch[k])] - means[v]) * scales[v]
        for i in range(atlases):
            s = sources[n, i]
            mean, scale = means[s], scales[s]
            for k in range(length):
                errors[i, k] = abs((images[np.uint64(s + patch[k])] - mean) * scale - own[k])
            for j in range(i + 1):
                shared = _dot(errors, i, j, errors.shape[1]) / np.float32(length)
                system[i, j] = shared
                for _ in range(power - 1):
                    system[i, j] *= shared
            system[i, i] += ridge
            system[atlases, i] = 1
        solve_positive(system, atlases, weights[n])
        total = np.float32(0)
        for i in range(atlases):
            total += weights[n, i]
        for i in range(atlases):
            weights[n, i] /= total


@inline
def _mixed_system(grams: Array, alpha: Array, ridge: float, system: Array) -> None:
    """The normal equations of the weighted least squares; the last row of each Gram is y's."""
    n = grams.shape[1] - 1
    for i in range(n + 1):
        for k in range(np.uint64(i + 1)):
            system[i, k] = 0
        for f in range(len(alpha)):
            weight = alpha[f] * alpha[f]
            for k in range(np.uint64(i + 1)):
                system[i, k] += weight * grams[f, i, k]
    trace = np.float32(1e-12)
    for i in range(n):
        trace += system[i, i]
    for i in range(n):
        system[i, i] += ridge * trace / n


@inline
def _residual(gram: Array, beta: Array) -> float:
    """`|y - A beta|^2` from the Gram matrix of [A, y]."""
    n = len(gram) - 1
    total = np.float64(gram[n, n])
    for i in range(n):
        row = np.float32(0)
        for k in range(np.uint64(n)):
            row += gram[i, k] * beta[k]
        total += beta[i] * (row - 2.0 * gram[n, i])
    return max(total, 0.0)


@kernel
def alternate(grams: Array, ridge: float, rounds: int, alpha: Array, beta: Array) -> None:
    """Minimise `sum_f alpha_f^2 e_f(beta) + lam |alpha|^2` in turn over beta and over alpha.

    `grams[f]` is the Gram matrix of feature f's [A, y] divided by its length, so e_f is a mean
    squared residual. alpha sums to 1 and starts equal; lam is the mean of the e_f.
    """
    features, n = len(grams), grams.shape[1] - 1
    system = np.empty((n + 1, n + 1), np.float32)
    errors = np.empty(features)
    alpha[:] = 1 / features
    for done in range(rounds + 1):
        _mixed_system(grams, alpha, ridge, system)
        solve_positive(system, n, beta)
        if done == rounds:
            return
        lam, total, change = 1e-8, 0.0, 0.0
        for f in range(features):
            errors[f] = _residual(grams[f], beta)
            lam += errors[f] / features
        for f in range(features):
            total += 1 / (errors[f] + lam)
        for f in range(features):
            errors[f] = 1 / (errors[f] + lam) / total
            change = max(change, abs(errors[f] - alpha[f]))
        if change < 0.02:
            return
        for f in range(features):
            alpha[f] = errors[f]


@inline
def _class_error(grams: Array, alpha: Array, beta: Array, kept: Array, side: bool) -> float:
    part = np.zeros(len(beta), np.float32)
    for i in range(len(beta)):
        if kept[i] == side:
            part[i] = beta[i]
    total = 1e-12
    for f in range(len(alpha)):
        total += alpha[f] ** 2 * _residual(grams[f], part)
    return total


@kernel
def sensitive_prior(
    features: tuple[Array, Array, Array],
    inside: Array,
    voxels: Array,
    candidates: Array,
    settings: tuple[float, int],
    out: tuple[Array, Array],
) -> None:
    """`e_B / (e_F + e_B)` and the feature weights at each voxel that has candidates.

    Feature f of voxel v is `values[v + taps[ends[f]:ends[f + 1]]]`. Each row of `candidates` is
    sorted; repeats, and entries that are not above 0, are skipped.
    """
    values, taps, ends = features
    columns = np.empty(candidates.shape[1] + 1, np.int64)
    kept = np.empty(candidates.shape[1], np.bool_)
    for n in range(len(voxels)):
        count, last = 0, 0
        for source in candidates[n]:
            if source > last:
                columns[count], kept[count], last = source, inside[source], source
                count += 1
        if count == 0:
            continue
        columns[count] = voxels[n]
        grams = np.empty((len(ends) - 1, count + 1, count + 1), np.float32)
        for f in range(len(grams)):
            own = taps[ends[f] : ends[f + 1]]
            rows = np.empty((count + 1, len(own)), np.float32)
            scale = np.float32(len(own) ** -0.5)
            for i in range(count + 1):
                for k in range(len(own)):
                    rows[i, k] = values[np.uint64(columns[i] + own[k])] * scale
            np.dot(rows, rows.T, grams[f])
        alpha, beta = out[1][n], np.empty(count, np.float32)
        alternate(grams, settings[0], settings[1], alpha, beta)
        with_inside = _class_error(grams, alpha, beta, kept, True)
        with_outside = _class_error(grams, alpha, beta, kept, False)
        out[0][n] = with_outside / (with_inside + with_outside)
