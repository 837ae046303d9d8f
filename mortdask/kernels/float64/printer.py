"""Print a function of float64s as LLVM IR, from Python that reads like NumPy.

The function's arguments are *registers*, which stand for values that it will have when it runs.
Arithmetic on registers computes nothing. It prints a line, and gives a register for the result:

    with code.loop(count) as index:
        total[0] += np.maximum(values[index], 0.0)

The body of that `with` is run once by Python, and `count` times by the compiled function.
"""

import ctypes
import math
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mortdask.kernels.symbols import Value

# A vector holds this many numbers. LLVM splits it to suit the processor.
LANES = 8

# The types of registers, by their names in LLVM IR.
NUMBER = "double"
INDEX = "i64"
FLAG = "i1"
ADDRESS = "ptr"
VECTOR = f"<{LANES} x {NUMBER}>"
BITS = f"<{LANES} x {INDEX}>"
MASK = f"<{LANES} x {FLAG}>"

_C_TYPES: dict[str, Any] = {
    NUMBER: ctypes.c_double,
    INDEX: ctypes.c_int64,
    ADDRESS: ctypes.c_void_p,
}

# The instructions for NumPy's functions. As in NumPy, a NaN is unequal to all, and not less.
_FLOAT_INSTRUCTIONS = {
    "add": "fadd",
    "subtract": "fsub",
    "multiply": "fmul",
    "divide": "fdiv",
    "less": "fcmp olt",
    "less_equal": "fcmp ole",
    "greater": "fcmp ogt",
    "greater_equal": "fcmp oge",
    "equal": "fcmp oeq",
    "not_equal": "fcmp une",
}
_WHOLE_INSTRUCTIONS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "left_shift": "shl",
    "right_shift": "lshr",
    "bitwise_and": "and",
    "bitwise_or": "or",
    "less": "icmp slt",
    "greater": "icmp sgt",
    "equal": "icmp eq",
}
_BUILT_IN_FUNCTIONS = {"sqrt": "llvm.sqrt", "absolute": "llvm.fabs"}
_SUFFIXES = {NUMBER: "f64", VECTOR: f"v{LANES}f64"}
# These take and return vectors. `functions.py` defines them.
DEFINED_FUNCTIONS = ("exp", "exp2", "expm1", "log")


def padded_length(count: int) -> int:
    """Return the length of the fewest whole vectors that hold this many numbers."""
    return math.ceil(count / LANES) * LANES


class Register(NDArrayOperatorsMixin):
    """A value of the printed function: its type, and its name or literal text."""

    def __init__(self, code: "Printer", kind: str, name: str) -> None:
        self.code = code
        self.kind = kind
        self.name = name

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Value, **_: Any) -> Value:
        """Take over arithmetic, and functions such as `np.exp`."""
        return self.code.apply(ufunc.__name__, *arguments)

    def __array_function__(
        self, function: Callable[..., Value], types: object, arguments: Sequence[Value], _: object
    ) -> Value:
        """Take over `np.where`."""
        return self.code.apply(function.__name__, *arguments)

    def __bool__(self) -> bool:
        raise TypeError("a register has no value yet; use numpy.where or Printer.when")


class Memory:
    """An array of the printed function. Reading or writing an entry prints a load or a store.

    An index counts entries of 8 bytes. An array of vectors is indexed by a vector's first number.
    """

    def __init__(self, address: Register, kind: str = NUMBER) -> None:
        self.address = address
        self.kind = kind
        self.code = address.code

    def from_entry(self, index: Value) -> "Memory":
        """Return the part of the array that begins at `index`."""
        offset = self.code.register(index, INDEX)
        address = self.code.assign(ADDRESS, f"getelementptr {NUMBER}, {self.address}, {offset}")
        return Memory(address, self.kind)

    def __getitem__(self, index: Value) -> Value:
        address = self.from_entry(index).address
        return self.code.assign(self.kind, f"load {self.kind}, {address}, align 8")

    def __setitem__(self, index: Value, value: Value) -> None:
        address = self.from_entry(index).address
        self.code.lines.append(f"store {self.code.register(value, self.kind)}, {address}, align 8")


class Printer:
    """One function as it is being printed. `arguments` gives each argument's name and type."""

    def __init__(self, name: str, arguments: Mapping[str, str]) -> None:
        self.name = name
        self.arguments: dict[str, Value] = {
            argument: Register(self, kind, f"%{argument}") for argument, kind in arguments.items()
        }
        self.lines: list[str] = []
        # The names of the `DEFINED_FUNCTIONS` that it calls.
        self.called: set[str] = set()
        self._declarations: set[str] = set()
        self._variables: list[str] = []
        self._loop_ends: list[str] = []
        self._name_count = 0

    def source(self) -> str:
        """Return the text of a function that returns nothing, and that Python can call."""
        # Without "no-builtins", LLVM would turn some loops into calls of the C library. Without
        # "optsize", it would take three times as long to compile, and gain nothing.
        definition = self._definition("void", 'optsize "no-builtins"', "void")
        return "\n".join([*sorted(self._declarations), definition])

    def helper_source(self, result: Register) -> str:
        """Return the text of a function that returns `result` to the others in its source."""
        # One copy compiles much sooner than a copy at each call, and runs nearly as fast.
        return self._definition(f"internal {result.kind}", "noinline", str(result))

    def _definition(self, returns: str, attribute: str, result: str) -> str:
        arguments = ", ".join(map(str, self.arguments.values()))
        heading = f"define {returns} @{self.name}({arguments}) nounwind {attribute} {{"
        return "\n".join([heading, *self._variables, *self.lines, f"ret {result}", "}\n"])

    def _new_name(self) -> str:
        self._name_count += 1
        return f"v{self._name_count}"

    def assign(self, kind: str, instruction: str) -> Value:
        """Print an instruction, and return the register of its result."""
        name = f"%{self._new_name()}"
        self.lines.append(f"{name} = {instruction}")
        return Register(self, kind, name)

    def register(self, value: Value, kind: str) -> Register:
        """Return a register as it is, and a Python number as a constant of this type."""
        if isinstance(value, Register):
            return value
        if kind in (NUMBER, VECTOR):
            # LLVM reads a float exactly from the hexadecimal of its bits.
            lane, text = NUMBER, "0x" + struct.pack(">d", value).hex()
        else:
            lane, text = INDEX, str(int(value))
        if kind in (VECTOR, BITS):
            text = f"splat ({lane} {text})"
        return Register(self, kind, text)

    def apply(self, operation: str, *arguments: Value) -> Value:
        """Print one of NumPy's functions. Its registers must all be vectors, or none."""
        if operation == "where":
            return self._where(*arguments)
        kind = _kind_among(arguments, default=NUMBER)
        operands = [self.register(argument, kind) for argument in arguments]
        if operation in ("minimum", "maximum"):
            return self._extreme(operation, *operands)
        if len(operands) == 1:
            return self._call(operation, operands[0])

        left, right = operands
        instructions = _FLOAT_INSTRUCTIONS if kind in (NUMBER, VECTOR) else _WHOLE_INSTRUCTIONS
        instruction = instructions[operation]
        if "cmp" in instruction:
            kind = MASK if kind in (VECTOR, BITS) else FLAG
        return self.assign(kind, f"{instruction} {left}, {right.name}")

    def _where(self, condition: Value, if_true: Value, if_false: Value) -> Value:
        # As in NumPy, a condition may be a number, which is true unless it is 0.
        condition = self.register(condition, VECTOR)
        if condition.kind == VECTOR:
            condition = self.apply("not_equal", condition, 0.0)
        default = VECTOR if condition.kind == MASK else NUMBER
        kind = _kind_among([if_true, if_false], default)
        choices = f"{self.register(if_true, kind)}, {self.register(if_false, kind)}"
        return self.assign(kind, f"select {condition}, {choices}")

    def _extreme(self, operation: str, left: Value, right: Value) -> Value:
        """Return the lesser or the greater value, or as NumPy does, NaN if either is NaN."""
        left_wins = left < right if operation == "minimum" else left > right
        left_is_nan = np.not_equal(left, left)
        return np.where(left_wins | left_is_nan, left, right)

    def _call(self, operation: str, argument: Register) -> Value:
        kind = argument.kind
        if operation in DEFINED_FUNCTIONS:
            self.called.add(operation)
            function = f"@vector_{operation}"
        else:
            function = f"@{_BUILT_IN_FUNCTIONS[operation]}.{_SUFFIXES[kind]}"
            self._declarations.add(f"declare {kind} {function}({kind})")
        return self.assign(kind, f"call {kind} {function}({argument})")

    def call_address(self, function: Register, *arguments: Register) -> None:
        """Call the compiled function that is at this address. It must return nothing."""
        self.lines.append(f"call void {function.name}({', '.join(map(str, arguments))})")

    def view(self, value: Register, kind: str) -> Value:
        """Return the same bits read as another type, as NumPy's `view` does."""
        return self.assign(kind, f"bitcast {value} to {kind}")

    def broadcast(self, number: Register) -> Value:
        """Return a vector that has this number in every lane."""
        # It is put into lane 0 of an undefined ("poison") vector, and all lanes then copy lane 0.
        first = self.assign(VECTOR, f"insertelement {VECTOR} poison, {number}, i32 0")
        lanes = f"<{LANES} x i32> zeroinitializer"
        return self.assign(VECTOR, f"shufflevector {first}, {VECTOR} poison, {lanes}")

    def sum_of_lanes(self, vector: Value) -> Value:
        """Return the sum of a vector, by adding its upper half to its lower until one is left."""
        half = LANES // 2
        while half > 0:
            upper_lanes = ", ".join(f"i32 {half + lane % half}" for lane in range(LANES))
            selection = f"{VECTOR} poison, <{LANES} x i32> <{upper_lanes}>"
            vector = vector + self.assign(VECTOR, f"shufflevector {vector}, {selection}")
            half //= 2
        return self.assign(NUMBER, f"extractelement {vector}, i32 0")

    def variable(self, first_value: Value, kind: str = NUMBER) -> Memory:
        """Return an array of one entry, for a value that changes in a loop."""
        name = f"%{self._new_name()}"
        self._variables.append(f"{name} = alloca {kind}")
        variable = Memory(Register(self, ADDRESS, name), kind)
        variable[0] = first_value
        return variable

    @contextmanager
    def when(self, condition: Register) -> Iterator[None]:
        """Print a block that runs only if the condition holds."""
        end = self._new_name()
        self._go_on_if(condition, otherwise=end)
        yield
        self.lines += [f"br label %{end}", f"{end}:"]

    @contextmanager
    def loop(self, stop: Value, start: Value = 0, step: int = 1) -> Iterator[Value]:
        """Print a block that runs for each index in `range(start, stop, step)`, which rises."""
        counter = self.variable(start, INDEX)
        top = self._new_name()
        end = self._new_name()
        self.lines += [f"br label %{top}", f"{top}:"]
        index = counter[0]
        self._go_on_if(index < stop, otherwise=end)
        self._loop_ends.append(end)
        yield index
        self._loop_ends.pop()
        counter[0] = index + step
        self.lines += [f"br label %{top}", f"{end}:"]

    def break_if(self, condition: Register) -> None:
        """Leave the innermost loop if the condition holds."""
        onward = self._new_name()
        self.lines += [f"br {condition}, label %{self._loop_ends[-1]}, label %{onward}"]
        self.lines += [f"{onward}:"]

    def _go_on_if(self, condition: Register, otherwise: str) -> None:
        onward = self._new_name()
        self.lines += [f"br {condition}, label %{onward}, label %{otherwise}", f"{onward}:"]


def _kind_among(values: Sequence[Value], default: str) -> str:
    """Return the type of the first register among the values."""
    for value in values:
        if isinstance(value, Register):
            return value.kind
    return default


def python_function(address: int, arguments: Mapping[str, str]) -> Callable[..., None]:
    """Return the compiled function at an address, to be called with its arguments by name.

    An array is passed as its address, so it must be contiguous, and of the type and size that the
    function expects. The call releases Python's global lock.
    """
    c_types = [_C_TYPES[kind] for kind in arguments.values()]
    function = ctypes.CFUNCTYPE(None, *c_types)(address)

    def call(**values: Any) -> None:
        function(*[_number_or_address(values[name]) for name in arguments])

    return call


def _number_or_address(value: Any) -> Any:
    return value.ctypes.data if isinstance(value, np.ndarray) else value
