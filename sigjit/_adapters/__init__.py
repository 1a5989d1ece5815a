"""What the PyTorch and JAX adapters share.

A framework wants operations from a few arrays to one array, with a shape that is known beforehand. `adapter` turns a
user's call into such an operation, a `Request` and its operands, and cuts the result into levels or lists with the
framework's own functions. `answers` computes it from the table of operations, and `chain_rule` turns its
derivatives into other requests.
"""
