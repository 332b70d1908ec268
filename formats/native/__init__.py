"""The C kernels. Without a compiler `_kernels` is missing, and hz runs on its reference."""
