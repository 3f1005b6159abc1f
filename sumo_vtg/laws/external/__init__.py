"""Laws that are files: an ONNX network, a C library, or an FMU."""
