"""Optimisers. They see a smooth term, a proximal term and a start, and know nothing of images."""
