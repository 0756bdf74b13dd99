"""The functions that `import vixbounds` offers, and the files that they and the command read."""
