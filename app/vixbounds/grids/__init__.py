"""Finite differences for a `Diffusion`: meshes, a time step, the march forward, the roll back, and the adjoint."""
