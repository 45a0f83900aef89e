"""Adding up weighted votes for labels."""

import numpy as np

from regcore.arrays import Array
from regcore.kernels.jit import inline, kernel


@inline
def _take_largest(scores: Array, labels: Array, shares: Array) -> None:
    """Move the largest scores, as shares of their sum, into `shares`; leave `scores` at zero."""
    total = np.float32(0)
    for label in range(len(scores)):
        score = scores[label]
        scores[label] = 0
        if score > 0:
            total += score
            place = len(shares) - 1
            if score > shares[place]:
                while place > 0 and score > shares[place - 1]:
                    shares[place], labels[place] = shares[place - 1], labels[place - 1]
                    place -= 1
                shares[place], labels[place] = score, label
    if total > 0:
        for place in range(len(shares)):
            shares[place] /= total


@kernel
def tally(
    block: tuple[Array, Array],
    ballots: tuple[Array, Array, Array],
    voxels: Array,
    reach: Array,
    sharpness: float,
    out: tuple[Array, Array],
) -> None:
    """Each voxel's leading labels, and their shares of the vote.

    A voter x, in row `rows[x]`, has matched the atlas voxels `sources` with `weights`. For each
    d in `reach`, source s gives its vote at x - d to the label at s - d. The vote is divided by
    `(1 + sharpness * (difference of those two voxels' intensities)^2)^2`.
    """
    images, labels = block
    rows, sources, weights = ballots
    scores = np.zeros(np.int64(labels.max()) + 1, np.float32)
    one, sharp = np.float32(1), np.float32(sharpness)
    for n in range(len(voxels)):
        own = images[voxels[n]]
        for d in reach:
            row = rows[voxels[n] + d]
            if row < 0:
                continue
            matched, weighed = sources[row], weights[row]
            for m in range(len(matched)):
                if weighed[m] != 0:
                    source = np.uint64(matched[m] - d)
                    gap = images[source] - own
                    damping = one + sharp * gap * gap
                    scores[labels[source]] += weighed[m] / (damping * damping)
        _take_largest(scores, out[0][n], out[1][n])
