"""What models are built from: square-root and Gaussian factors, jumps, curves, leverage and grids."""
