"""What the PyTorch and JAX adapters share.

A framework wants operations from a few arrays to one array, with a shape that is known beforehand. `adapter` turns a
user's call into such an operation: a `Parcel`, and the operands that `loading` reads. Both touch arrays only by the
steps in `framework`. `running` runs a parcel on NumPy's views of the buffers, and `chain_rule` turns its derivatives
into other calls.
"""
