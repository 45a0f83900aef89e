"""Sections to a 3D stack."""
