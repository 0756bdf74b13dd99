"""Leverage from the SPX smiles, and SPX prices in the models that have one."""
