"""How `adaptive` prices by simulation, refining the regression, the time step and the paths in rounds."""
