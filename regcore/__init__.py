"""Registration of one pair of images, in memory."""
