"""The fit of `quintic_ou` to the SPX, the VIX or both."""
