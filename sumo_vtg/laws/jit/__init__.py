"""The glue to Numba, which turns a law's ordinary method into machine code that the engines can call."""
