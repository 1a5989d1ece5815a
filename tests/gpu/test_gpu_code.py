"""The PTX, the machine code that NVIDIA's assembler makes of it, and the sizes of plans."""

import re
import subprocess

import numpy as np
import pytest
from gpu_cases import job_for, needs_llvm
from ptx_to_c import UnknownInstruction, translated
from stand_in import tool

from sigjit._cuda.jobs import RoundTrip
from sigjit._cuda.modules import ptx_of
from sigjit._cuda.plans import plan_of
from sigjit._program.builders.boxes import best_box

pytestmark = needs_llvm
SHAPES = [(2, 6), (3, 6), (4, 4), (5, 5), (10, 4), (40, 3)]


@pytest.mark.parametrize("gradient", [False, True])
def test_the_ptx_has_only_known_instructions_and_rounds_each_explicitly(gradient):
    options = {"lead_lag": True, "time": True, "basepoint": True, "points_type": "f4", "lengths_type": "i4"}
    ptx = ptx_of(job_for((2, 3000, 3), 3, "S", gradient=gradient, **options).kind).decode()
    assert ".target sm_75" in ptx and ".version 7.0" in ptx
    assert len(translated(ptx)[1]) == (9 if gradient else 6)
    for old, new in ("fma.rn", "fma.rn.ftz"), ("mul.rn", "mul"), ("st.global", "st.local"), ("ret;", "bar.sync 0;"):
        with pytest.raises(UnknownInstruction):
            translated(ptx.replace(old, new))


@pytest.mark.extras
@pytest.mark.parametrize(("d", "m"), SHAPES)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("lengths", [None, "i8"])
def test_no_kernel_spills_and_the_forward_loop_is_mostly_multiply_adds(tmp_path, d, m, dtype, lengths):
    if not (tool("ptxas") and tool("nvdisasm")):
        pytest.skip("NVIDIA's assembler is not installed")

    def run(name, *arguments):
        done = subprocess.run([tool(name), *arguments], cwd=tmp_path, capture_output=True, text=True, check=True)
        return done.stdout + done.stderr

    for gradient in True, False:
        kind = job_for((1, 100, d), m, gradient=gradient, dtype=dtype, points_type=dtype, lengths_type=lengths).kind
        (tmp_path / "module.ptx").write_bytes(ptx_of(kind))
        for architecture in "sm_80", "sm_90":
            report = run("ptxas", "-v", f"-arch={architecture}", "module.ptx", "-o", "module.cubin")
            assert set(re.findall(r"(\d+) bytes (?:stack frame|spill)", report)) == {"0"}
    sweep = run("nvdisasm", "-c", "module.cubin").partition(".text.sweep:")[2].partition("//-----")[0]
    loops = [re.search(rf"{label}:(.*`\({label}\))", sweep, re.DOTALL) for label in re.findall(r"(\.L_x_\d+):", sweep)]
    opcodes = max((re.findall(r"\*/\s+(?:@\S+ )?([A-Z]\w*)", loop[1]) for loop in loops if loop), key=len)
    assert opcodes.count("FFMA" if dtype == "f4" else "DFMA") >= 0.7 * len(opcodes)


@pytest.mark.parametrize(
    ("shape", "m", "methods"),
    [((128, 1000, 10), 4, None), ((32, 100, 40), 3, "S"), ((10**6, 50, 3), 4, None), ((1, 10**7, 2), 3, None)],
)
@pytest.mark.parametrize("gradient", [False, True])
def test_scratch_space_is_bounded(shape, m, methods, gradient):
    job = job_for(shape, m, methods, gradient=gradient, points_type="f4", lengths_type="i8")
    plan = plan_of(job)
    assert 0 < plan.scratch_bytes <= 256e6
    assert max(launch.threads for launch in plan.launches) < 2**31


def test_what_is_too_large_makes_the_round_trip():
    for shape, m in ((1, 2**31, 1), 2), ((1, 5, 300), 3), ((1, 5, 1), 30), ((1, 10**6, 200), 3):
        with pytest.raises(RoundTrip):
            plan_of(job_for(shape, m, gradient=True))


@pytest.mark.parametrize("d", [1, 2, 3, 7, 11, 64, 1000])
def test_the_boxes_of_a_path_hold_little_more_than_its_words(d):
    box = best_box(d, 2, 0, 4, gradient=False)
    assert d**2 <= box.per_path * np.prod(box.sides) <= 1.25 * d**2
