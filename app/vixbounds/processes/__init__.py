"""The parts that models are built from: square-root and Gaussian factors, jumps, curves and leverage."""
