"""Simulated 3D-PLI series: blockfaces and distorted sections whose true mapping is known."""
