import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import correlate

from regcore.errors import InputError
from regcore.fusion import Network
from regcore.fusion.training import examples_of, train_on


@pytest.fixture
def network():
    return Network.untrained(np.random.default_rng(0))


def test_signature_is_three_convolutions_and_poolings(network):
    patch = np.random.default_rng(1).normal(size=(20, 20))
    maps = patch[..., None]
    for layer, side in zip(network.layers, (5, 3, 2), strict=False):
        sums = [correlate(maps, w[:-1].reshape(side, side, -1), "valid") + w[-1] for w in layer]
        maps = np.maximum(np.concatenate(sums, axis=-1), 0)
        maps = maps.reshape(len(maps) // 2, 2, len(maps) // 2, 2, -1).mean(axis=(1, 3))
    assert maps.shape == (1, 1, 18)
    assert network.signatures(patch[None])[:, 0] == pytest.approx(maps.ravel(), abs=1e-5)


def test_gradients_by_finite_differences(network):
    random = np.random.default_rng(2)
    network = Network(tuple(layer.astype(float) for layer in network.layers))
    batch = random.normal(size=(5, 20, 20)), np.array([True, False, True, True, False])
    for layer, gradient in zip(network.layers, network.loss_and_gradients(*batch)[1], strict=True):
        for _ in range(3):
            step = 1e-7 * random.normal(size=layer.shape)
            layer += step
            above = network.loss_and_gradients(*batch)[0]
            layer -= 2 * step
            below = network.loss_and_gradients(*batch)[0]
            layer += step
            assert (above - below) / 2 == pytest.approx((gradient * step).sum(), rel=1e-4)


@pytest.mark.parametrize("shape", [(2, 23, 27), (1, 20, 20)])
def test_maps_equal_the_signature_of_each_patch(network, shape):
    volume = np.random.default_rng(3).normal(size=shape).astype(np.float32)
    patches = sliding_window_view(volume, (20, 20), axis=(1, 2))
    expected = network.signatures(patches.reshape(-1, 20, 20)).reshape(18, *patches.shape[:3])
    assert np.allclose(network.signature_maps(volume), expected, atol=1e-4)


def test_training_generalises_and_is_seeded(scenes):
    target, atlases = scenes()
    examples = [examples_of(atlas, [1], 0)[1] for atlas in atlases]
    unseen = examples_of(target, None, 0)[1]
    network = train_on(examples, 0, steps=250)
    assert np.mean((network.classify(unseen.patches.astype("f4")) > 0.5) == unseen.inside) > 0.85
    first, again, other = (train_on(examples, seed, steps=3).layers[0] for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).any()


def test_storing(network, tmp_path):
    path = tmp_path / "network.npz"
    Network(network.layers, 2.5).save(path)
    loaded = Network.load(path)
    assert loaded.spread == 2.5
    assert all((a == b).all() for a, b in zip(loaded.layers, network.layers, strict=True))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a stored signature network"):
        Network.load(path)
    np.savez(path, format=2)
    with pytest.raises(InputError, match="newer regflow"):
        Network.load(path)
