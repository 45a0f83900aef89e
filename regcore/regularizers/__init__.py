"""Penalties on fields of shape (components, planes, rows, columns), with their proximal maps."""
