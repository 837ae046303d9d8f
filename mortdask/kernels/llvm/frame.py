"""The LLVM function around the program's lines, which runs them on each block of draws.

In Python it would read:

    for position in range(0, count, LANES):
        start = min(position, count - LANES)
        ...  # the program's lines, for the draws from `start` to `start + LANES`

So the last block overlaps the one before it, and makes some draws twice, in order to stay whole.
`count` must be at least `LANES`.
"""

from mortdask.kernels.builder import ARGUMENTS, KERNEL_NAME
from mortdask.kernels.llvm import vectors
from mortdask.kernels.llvm.functions import AVX512_DECLARATIONS
from mortdask.kernels.llvm.vectors import LANES, TYPES, X86, intrinsic

# x86 is very slow on subnormal numbers, those below about 1e-38, which survival curves reach. This
# value of its control register, MXCSR, takes them as zero and leaves all else as usual.
_SUBNORMALS_AS_ZERO = 0x9FC0
_SAVE_AND_SET_CONTROL_REGISTER = [
    "%saved = alloca i32",
    "%flushing = alloca i32",
    "call void @llvm.x86.sse.stmxcsr(ptr %saved)",
    f"store i32 {_SUBNORMALS_AS_ZERO}, ptr %flushing",
    "call void @llvm.x86.sse.ldmxcsr(ptr %flushing)",
]
_RESTORE_CONTROL_REGISTER = "call void @llvm.x86.sse.ldmxcsr(ptr %saved)"

# A line that ends in a colon is a label, and `br` jumps to one. `phi` makes `position` 0 on coming
# from `entry`, and `following` on coming from `finish`.
_LOOP_START = [
    f"%last = sub i64 %count, {LANES}",
    "br label %block",
    "block:",
    "%position = phi i64 [0, %entry], [%following, %finish]",
    "%start = call i64 @llvm.smin.i64(i64 %position, i64 %last)",
]
_LOOP_END = [
    "br label %finish",
    "finish:",
    f"%following = add i64 %position, {LANES}",
    "%more = icmp slt i64 %following, %count",
    "br i1 %more, label %block, label %done",
    "done:",
]


def function_around(variables: list[str], body: list[str]) -> str:
    """Return a kernel's whole source, from the lines that declare variables and all the others."""
    lines = _declarations()
    # Vectors that find no register are put on the stack, and are slow there unless it is aligned.
    lines += [f"define void @{KERNEL_NAME}({_signature()}) nounwind alignstack(64) {{", "entry:"]
    lines += variables
    if X86:
        lines += _SAVE_AND_SET_CONTROL_REGISTER
    lines += _LOOP_START + body + _LOOP_END
    if X86:
        lines.append(_RESTORE_CONTROL_REGISTER)
    lines += ["ret void", "}"]
    return "\n".join(lines)


def _declarations() -> list[str]:
    """Return a declaration of each built-in function that a kernel may call."""
    real = TYPES["real"]
    lines = [
        f"declare {real} {intrinsic('sqrt')}({real})",
        f"declare {real} {intrinsic('fabs')}({real})",
        f"declare {real} {intrinsic('fmuladd')}({real}, {real}, {real})",
        "declare i64 @llvm.smin.i64(i64, i64)",
    ]
    if vectors.AVX512:
        lines += AVX512_DECLARATIONS
    if X86:
        lines.append("declare void @llvm.x86.sse.stmxcsr(ptr)")
        lines.append("declare void @llvm.x86.sse.ldmxcsr(ptr)")
    return lines


def _signature() -> str:
    """Return the kernel's arguments. `noalias` promises the compiler that no arrays overlap."""
    arguments = []
    for name, kind in ARGUMENTS.items():
        llvm_type = "i64" if kind == "index" else "ptr noalias"
        arguments.append(f"{llvm_type} %{name}")
    return ", ".join(arguments)
