"""Print the kernel as LLVM IR, for this machine's processor.

LLVM IR is a portable assembly language. Each line does one operation, and names its result:

    %v3 = fadd <32 x float> %v1, %v2

adds two *vectors* of 32 floats. Here each place in a vector, called a *lane*, is one draw, so the
processor works on a block of draws at once. Every draw takes the same instructions, with none left
over to be done singly, so its result cannot depend on where a chunk of draws begins.

`vectors` has the types and the simplest instructions, `functions` builds exp and log from them,
`builder` prints the program's operations, and `frame` wraps those in a loop over blocks of draws.
"""

from mortdask.kernels.llvm.builder import LlvmBuilder
from mortdask.kernels.llvm.vectors import LANES

__all__ = ["LANES", "LlvmBuilder"]
