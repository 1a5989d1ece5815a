"""The IR of the kernels. In a launch, each word of memory has one writer and then no other reader."""
