"""numba loops on plain arrays. A 2D image is a volume of one plane."""
