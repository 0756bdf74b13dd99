"""Finite differences for a `Diffusion`: meshes, a time step and its adjoint, and the marches forward and back."""
