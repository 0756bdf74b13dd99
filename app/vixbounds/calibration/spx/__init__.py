"""The fit of a leverage to the SPX smiles."""
