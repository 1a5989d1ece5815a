"""Signatures on NVIDIA's GPUs. Kernels are PTX from LLVM, whose threads never communicate, and `libcuda` runs them."""
