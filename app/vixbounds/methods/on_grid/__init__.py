"""How `adaptive` prices a diffusion: grids guide, and simulation certifies. docs/grid.md has the argument."""
