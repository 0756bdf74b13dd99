"""The `vixbounds` command."""
