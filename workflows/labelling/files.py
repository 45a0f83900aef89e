"""The names of what the tasks store, for those that write them and those that read."""

from pathlib import PurePosixPath

from workflows.tables import safe_name

TRANSFORM = "transform.zarr.zip"
PICTURE = "outlines.jpg"


def network_name(label: int) -> str:
    return f"signature_{label}.npz"


def map_names(target: str, fusion: str, method: str | None) -> tuple[str, str]:
    """The label map and the confidence map within a run. `method` is None for the run's first."""
    root = PurePosixPath() if method is None else PurePosixPath("methods", safe_name(method))
    own = PurePosixPath(safe_name(fusion), f"{safe_name(target)}.nii.gz")
    return str(root / "segmentations" / own), str(root / "confidence" / own)
