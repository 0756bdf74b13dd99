"""How `adaptive` prices a model with leverage: grids give the VIX, and simulation turns it into bounds."""
