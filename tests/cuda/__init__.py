"""Three ways to check CUDA code without a GPU: compile it, run it on a CPU shim, and stand in for CuPy."""
