"""The vectors of this processor, their types in LLVM IR, and the instructions that make them."""

import struct

import numpy as np
from llvmlite.binding import get_host_cpu_features

from mortdask.kernels.builder import Builder
from mortdask.kernels.symbols import Kind, Symbol

_FEATURES = get_host_cpu_features()
X86 = bool(_FEATURES.get("sse2"))
# An x86 processor with AVX-512 has registers of 16 floats. Most others have 8.
AVX512 = bool(_FEATURES.get("avx512f") and _FEATURES.get("avx512dq"))
# The number of draws in a block. Four registers of them keep the arithmetic units busy.
LANES = 64 if AVX512 else 32

# `iN` is a whole number of N bits, so `i1` is true or false.
_LANE_TYPES: dict[Kind, str] = {"real": "float", "bits": "i32", "mask": "i1", "wide": "i64"}
TYPES: dict[Kind, str] = {kind: f"<{LANES} x {lane}>" for kind, lane in _LANE_TYPES.items()}
TYPES |= {"index": "i64", "flag": "i1"}


def typed(*values: Symbol) -> str:
    """Return operands as instructions take them: each after its type, with commas between."""
    return ", ".join(f"{TYPES[value.kind]} {value.handle}" for value in values)


def intrinsic(name: str) -> str:
    """Return the full name of one of LLVM's built-in functions, for a vector of floats."""
    return f"@llvm.{name}.v{LANES}f32"


class VectorBuilder(Builder):
    """The part of `LlvmBuilder` that prints single instructions."""

    def assign(self, instruction: str, kind: Kind) -> Symbol:
        """Print an instruction, and return a symbol for its result."""
        name = "%" + self.new_name()
        self.lines.append(f"{name} = {instruction}")
        return Symbol(self, name, kind)

    def cast(self, instruction: str, value: Symbol, kind: Kind) -> Symbol:
        """Return a value as another kind, converted by `instruction`."""
        return self.assign(f"{instruction} {typed(value)} to {TYPES[kind]}", kind)

    def reinterpret(self, value: Symbol, kind: Kind) -> Symbol:
        """Return the same 32 bits read as another kind, as NumPy's `view` does."""
        return self.cast("bitcast", value, kind)

    def call(self, name: str, *arguments: Symbol) -> Symbol:
        """Return the value of one of LLVM's built-in functions of floats."""
        return self.assign(f"call {TYPES['real']} {intrinsic(name)}({typed(*arguments)})", "real")

    def broadcast(self, scalar: str, kind: Kind) -> Symbol:
        """Return a vector that has the single number named `scalar` in every lane."""
        # It is put into lane 0 of an undefined ("poison") vector, and all lanes then copy lane 0.
        undefined = f"{TYPES[kind]} poison"
        first = self.assign(f"insertelement {undefined}, {_LANE_TYPES[kind]} {scalar}, i32 0", kind)
        source_lanes = f"{TYPES['bits']} zeroinitializer"
        return self.assign(f"shufflevector {typed(first)}, {undefined}, {source_lanes}", kind)

    def constant(self, value: float, kind: Kind) -> Symbol:
        if kind == "index":
            return Symbol(self, str(int(value)), kind)
        text = _float_text(value) if kind == "real" else str(int(value))
        return Symbol(self, f"splat ({_LANE_TYPES[kind]} {text})", kind)


def _float_text(value: float) -> str:
    """Return the nearest float32 as LLVM reads it exactly: in the hexadecimal of a float64."""
    return "0x" + struct.pack(">d", float(np.float32(value))).hex()
