"""What a new user does first, by both names. It fails unless the installed package does it, with generated code."""

import sys
from pathlib import Path

import numpy as np

import iisignature
import sigjit

CORNER = [[0, 0], [1, 0], [1, 1]]
# log(exp(x) exp(y)) = x + y + [x,y]/2 + [x,[x,y]]/12 + [[x,y],y]/12 + ...
BCH = [1, 1, 1 / 2, 1 / 12, 1 / 12]

for module in (sigjit, iisignature):
    assert Path(str(module.__file__)).is_relative_to(sys.prefix), f"{module.__file__} is not the installed copy"
    s = module.prepare(2, 3, "C")
    assert "fmuladd" in s.llvm_ir()
    np.testing.assert_allclose(module.logsig([CORNER] * 50, s, "C"), [BCH] * 50, rtol=1e-14)
    assert module.sig(CORNER, 2).tolist() == [1, 1, 0.5, 1, 0, 0.5]
assert iisignature.version() == "0.24"
assert (Path(sigjit.__path__[0]) / "py.typed").exists()
print(f"sigjit {sigjit.__version__} works on Python {sys.version.split()[0]} with NumPy {np.__version__}")
