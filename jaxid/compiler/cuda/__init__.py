"""Kernels on an NVIDIA card: `source` writes them, `driver` talks to it, and `running` feeds it."""
