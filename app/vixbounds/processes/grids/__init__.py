"""Finite differences for a `Diffusion`: axes, a mesh of them, and time steps on it."""
