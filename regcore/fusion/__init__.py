"""Label fusion of atlases that are already warped to a target."""

from regcore.lazy import lazy_exports

_EXPORTS = {
    "Atlas": "stack",
    "Learned": "base",
    "Network": "network",
    "Segmentation": "segment",
    "fuse_labels": "segment",
    "fusion_names": "catalogue",
    "load_fusion": "catalogue",
    "warp_atlas": "warping",
}

__all__ = list(_EXPORTS)
__getattr__ = lazy_exports(__name__, _EXPORTS)
