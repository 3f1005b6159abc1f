"""What every layer may use: files, manifests, versions, progress, and the glue to Numba."""
