"""ANTs' SyN and joint fusion on one target. It runs in the peers' environment."""

import sys
import tempfile
from pathlib import Path

from results.common.child import timed


def segment(target: str, out: str, *atlases: str) -> None:
    """`atlases` holds each one's image and then its labels."""
    import ants
    import numpy as np
    from scipy import ndimage

    def read(path: str):
        return ants.iMath(ants.image_read(path), "Normalize")

    settings = {"syn_metric": "CC", "syn_sampling": 2, "reg_iterations": (40, 20, 10)}
    with tempfile.TemporaryDirectory() as folder, timed():
        fixed, images, maps = read(target), [], []
        for image, labels in zip(atlases[::2], atlases[1::2], strict=True):
            prefix = f"{folder}/{len(maps)}_"
            found = ants.registration(
                fixed, read(image), "SyN", outprefix=prefix, random_seed=1, **settings
            )
            images.append(found["warpedmovout"])
            labels = ants.image_read(labels)
            maps.append(
                ants.apply_transforms(fixed, labels, found["fwdtransforms"], "genericLabel")
            )
        near = ndimage.binary_dilation(np.any([m.numpy() > 0 for m in maps], axis=0), iterations=2)
        fused = ants.joint_label_fusion(
            fixed,
            fixed.new_image_like(near.astype("f4")),
            images,
            label_list=[labels + 1 for labels in maps],  # or the background could never win
            output_prefix=str(Path(folder, "joint_")),
            **{"beta": 2, "rad": 2, "rho": 0.1, "r_search": 3, "usecor": True},
        )["segmentation"]
    ants.image_write(fixed.new_image_like(np.maximum(fused.numpy() - 1, 0)), out)


if __name__ == "__main__":
    segment(*sys.argv[1:])
