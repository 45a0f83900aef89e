"""The names of what each pair stores, for the task that writes them and the report that reads."""

TRANSFORM = "transform.zarr.zip"
OVERLAY = "overlay.jpg"
