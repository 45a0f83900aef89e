"""What a stage may change: the families of transforms, and their parameters."""
