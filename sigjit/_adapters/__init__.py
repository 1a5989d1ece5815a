"""What the PyTorch and JAX adapters share.

A framework wants operations from a few arrays to one array, with a shape that is known beforehand. `adapter` turns a
user's call into such an operation: a `Request`, and the operands that `path_arguments` reads. `path_results` cuts the
result into lists. All three touch arrays only by the steps in `framework`. `answers` computes a request from the table
of operations, and `chain_rule` turns its derivatives into other requests.
"""
