"""What `heston`, `cev_heston` and `lsv` share: the parameters of V, and two schemes."""
