"""The builder that prints the program's operations as LLVM IR.

It shortens arithmetic in two ways that change the rounding, and which are therefore not left to
LLVM: constant factors are merged, and a × b + c becomes one *fused* instruction. LLVM's own choice
would depend on what else reads a product, and so on which measures are kept.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

from mortdask.kernels.builder import ARGUMENTS
from mortdask.kernels.llvm import functions
from mortdask.kernels.llvm.frame import function_around
from mortdask.kernels.llvm.vectors import LANES, TYPES, VectorBuilder, typed
from mortdask.kernels.symbols import Kind, Symbol, Value

# LLVM's names for NumPy's operations.
_REAL_INSTRUCTIONS = {
    "add": "fadd",
    "subtract": "fsub",
    "multiply": "fmul",
    "divide": "fdiv",
    "less": "fcmp olt",
}
_INTEGER_INSTRUCTIONS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "bitwise_xor": "xor",
    "bitwise_and": "and",
    "left_shift": "shl",
    "right_shift": "lshr",
    "less": "icmp slt",
    "equal": "icmp eq",
}


class _Product(NamedTuple):
    """The two values that another is the product of."""

    left: Symbol
    right: Symbol


class _Multiple(NamedTuple):
    """The value that another is a constant multiple of, and that constant."""

    base: Symbol
    factor: float


class LlvmBuilder(VectorBuilder):
    """Prints a kernel as LLVM IR, with a vector of draws for each value that differs by draw."""

    def __init__(self) -> None:
        super().__init__()
        # The lines that reserve each variable's place, which must begin the function.
        self.variable_lines: list[str] = []
        # How earlier values were made, by their handles.
        self._products: dict[str, _Product] = {}
        self._multiples: dict[str, _Multiple] = {}

    def apply(self, operation: str, *arguments: Value) -> Symbol:
        if operation == "multiply":
            left, right = arguments
            if isinstance(left, float):
                return self._times_constant(right, left)
            if isinstance(right, float):
                return self._times_constant(left, right)
        return super().apply(operation, *arguments)

    def _times_constant(self, value: Symbol, constant: float) -> Symbol:
        """Return constant × value. A multiple of a multiple, as in exp(-x), takes only one step."""
        earlier = self._multiples.get(value.handle, _Multiple(value, 1.0))
        multiple = _Multiple(earlier.base, earlier.factor * constant)
        product = super().apply("multiply", multiple.base, multiple.factor)
        self._multiples[product.handle] = multiple
        return product

    def emit(self, operation: str, kind: Kind, result: Kind, arguments: list[Symbol]) -> Symbol:
        instructions = _REAL_INSTRUCTIONS if kind == "real" else _INTEGER_INSTRUCTIONS
        if operation not in instructions:
            return self._function(operation, arguments)
        left, right = arguments
        has_product = left.handle in self._products or right.handle in self._products
        if operation in ("add", "subtract") and has_product:
            return self._multiply_add(left, right, subtract=operation == "subtract")
        value = self.assign(f"{instructions[operation]} {typed(left)}, {right.handle}", result)
        if operation == "multiply" and kind == "real":
            self._products[value.handle] = _Product(left, right)
        return value

    def _multiply_add(self, left: Symbol, right: Symbol, *, subtract: bool) -> Symbol:
        """Return left ± right, of which one is a product, as one fused a × b + c."""
        if left.handle in self._products:
            a, b = self._products[left.handle]
            c = self._negative(right) if subtract else right
        else:
            a, b = self._products[right.handle]
            a = self._negative(a) if subtract else a
            c = left
        return self.call("fmuladd", a, b, c)

    def _negative(self, value: Symbol) -> Symbol:
        return self.assign(f"fneg {typed(value)}", "real")

    def _function(self, operation: str, arguments: list[Symbol]) -> Symbol:
        """Print an operation that is not simple arithmetic."""
        result: Symbol
        match operation, arguments:
            case "where", [condition, if_true, if_false]:
                result = self._select(condition, if_true, if_false)
            # These two pass on a NaN in their first argument, and are one instruction on x86.
            case "minimum", [left, right]:
                result = self._select(right < left, right, left)
            case "maximum", [left, right]:
                result = self._select(left < right, right, left)
            case "sqrt", [x]:
                result = self.call("sqrt", x)
            case "absolute", [x]:
                result = self.call("fabs", x)
            case "exp", [x]:
                result = functions.exp(self, x)
            case "exp2", [x]:
                result = functions.exp2(self, x)
            case "expm1", [x]:
                result = functions.expm1(self, x)
            case "log", [x]:
                result = functions.log(self, x)
            case "to_bits", [index]:
                lowest_bits = self.assign(f"trunc {typed(index)} to i32", "index")
                result = self.broadcast(lowest_bits.handle, "bits")
            case "to_real", [bits]:
                result = self.cast("sitofp", bits, "real")
            case "high_word", [left, right]:
                product = self.cast("zext", left, "wide") * self.cast("zext", right, "wide")
                result = self.cast("trunc", product >> 32, "bits")
            case _:
                raise NotImplementedError(f"a kernel has no operation `{operation}`")
        return result

    def _select(self, condition: Symbol, if_true: Symbol, if_false: Symbol) -> Symbol:
        return self.assign(f"select {typed(condition, if_true, if_false)}", if_true.kind)

    def argument(self, name: str) -> Symbol:
        return Symbol(self, "%" + name, "index")

    @property
    def _block_start(self) -> Symbol:
        """The position of the block's first draw, which the loop in `frame` sets."""
        return Symbol(self, "%start", "index")

    def lane(self) -> Symbol:
        listed = ", ".join(f"i32 {lane}" for lane in range(LANES))
        places_in_block = Symbol(self, f"<{listed}>", "bits")
        return self.apply("add", self.to_bits(self._block_start), places_in_block)

    def in_any_draw(self, mask: Symbol) -> Symbol:
        # Read as one whole number, the lanes' bits are zero only if all are false.
        number = self.assign(f"bitcast {typed(mask)} to i{LANES}", "index")
        return self.assign(f"icmp ne i{LANES} {number.handle}, 0", "flag")

    def _address(self, array: str, index: Symbol | int) -> str:
        """Return the name of a pointer to a table's element, or to this block's part of a row."""
        if array == "scratch":
            # All blocks use the same working space in turn, so it is only one block wide.
            index = index * LANES
        elif ARGUMENTS[array] == "rows":
            index = self.argument("count") * index + self._block_start
        offset = typed(self.symbol(index, "index"))
        # Floats have the size of an i32 too, so this counts the elements of every array rightly.
        return self.assign(f"getelementptr i32, ptr %{array}, {offset}", "index").handle

    def load(self, array: str, index: Symbol | int) -> Symbol:
        address = self._address(array, index)
        if ARGUMENTS[array] == "rows":
            return self.assign(f"load {TYPES['real']}, ptr {address}, align 4", "real")
        if ARGUMENTS[array] == "reals":
            scalar = self.assign(f"load float, ptr {address}", "real")
            return self.broadcast(scalar.handle, "real")
        # Tables hold whole numbers in 32 bits, and an index has 64.
        narrow = self.assign(f"load i32, ptr {address}", "index")
        return self.assign(f"sext i32 {narrow.handle} to i64", "index")

    def store(self, array: str, row: Symbol | int, value: Symbol | float) -> None:
        address = self._address(array, row)
        self.lines.append(f"store {typed(self.symbol(value, 'real'))}, ptr {address}, align 4")

    def variable(self, value: Symbol | float, kind: Kind = "real") -> Symbol:
        # A name in LLVM IR never changes its value, so a variable is a reserved place in memory.
        # The compiler moves it into a register if it is reserved at the start of the function.
        variable = Symbol(self, "%" + self.new_name(), kind)
        self.variable_lines.append(f"{variable.handle} = alloca {TYPES[kind]}")
        self.set(variable, value)
        return variable

    def get(self, variable: Symbol) -> Symbol:
        return self.assign(f"load {TYPES[variable.kind]}, ptr {variable.handle}", variable.kind)

    def set(self, variable: Symbol, value: Symbol | float) -> None:
        new_value = self.symbol(value, variable.kind)
        self.lines.append(f"store {typed(new_value)}, ptr {variable.handle}")

    @contextmanager
    def _branch(self, flag: Symbol, back_to: str | None = None) -> Iterator[None]:
        """Print a block that is skipped unless `flag` holds. It may end by jumping `back_to`."""
        body = self.new_name()
        after = self.new_name()
        self.lines += [f"br {typed(flag)}, label %{body}, label %{after}", f"{body}:"]
        yield
        self.lines += [f"br label %{back_to or after}", f"{after}:"]

    def when(self, flag: Symbol) -> AbstractContextManager[None]:
        return self._branch(flag)

    def repeat_below(self, counter: Symbol, stop: Symbol) -> AbstractContextManager[None]:
        test = self.new_name()
        self.lines += [f"br label %{test}", f"{test}:"]
        return self._branch(self.get(counter) < stop, back_to=test)

    def source(self) -> str:
        return function_around(self.variable_lines, self.lines)
