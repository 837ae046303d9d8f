"""A stand-in for CuPy that builds the real CUDA source for the host, with g++.

Every call is first bound to the signature of the installed CuPy, where there is one.
"""

import ctypes
import inspect
import re
import subprocess
import tempfile
import weakref
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np

# What CUDA C has and C++ lacks. Including <cmath> would take longer than compiling the kernel.
SHIM = """
extern "C" float expf(float), exp2f(float), expm1f(float), logf(float), sqrtf(float), fabsf(float);
#define __global__
static thread_local struct { unsigned x, y; } blockIdx, blockDim, threadIdx;
static inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
%s
extern "C" void launch(unsigned blocks, unsigned height, unsigned threads, %s) {
    blockDim.x = threads;
    for (blockIdx.y = 0; blockIdx.y < height; blockIdx.y++)
        for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++)
            for (threadIdx.x = 0; threadIdx.x < threads; threadIdx.x++) simulate(%s);
}
"""
TYPES = {"long": np.int64, "int*": np.int32, "float*": np.float32}
AS_IN_NUMPY = ("mean", "std", "sort", "take", "flatnonzero", "logical_not", "greater_equal")
INSTALLED = __import__("cupy") if find_spec("cupy") else None


def _bind(name, *arguments, **keywords):
    if INSTALLED and not isinstance(function := getattr(INSTALLED, name), INSTALLED.ufunc):
        inspect.signature(function).bind(*arguments, **keywords)


@cache
def _compiled(source):
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernel.so")
        command = ["g++", "-O1", "-shared", "-fPIC", "-x", "c++", "-", "-o", library]
        subprocess.run(command, input=source, text=True, check=True)
        return ctypes.CDLL(str(library))


class OutOfMemoryError(MemoryError):
    pass


class DeviceArray:
    """Not an ndarray, so that host code cannot use one by mistake."""

    def __init__(self, values, owner=None):
        self.values, self.owner = values, owner

    def __getitem__(self, span):
        return DeviceArray(self.values[span], self)

    def reshape(self, *shape):
        return DeviceArray(self.values.reshape(*shape), self)


class RawKernel:
    grids = []

    def __init__(self, code, name):
        signature = re.search(rf"void {name}\((.*?)\) \{{", code)[1]
        self.parameters = signature.split(", ")
        names = ", ".join(parameter.split()[-1] for parameter in self.parameters)
        self.launch = _compiled(SHIM % (code, signature, names)).launch

    def __call__(self, grid, block, args):
        values = []
        for parameter, argument in zip(self.parameters, args, strict=True):
            assert argument.values.dtype == next(TYPES[name] for name in TYPES if name in parameter)
            values.append(ctypes.c_void_p(argument.values.ctypes.data))
        self.grids.append(grid)
        self.launch(*grid, *block, *values)


class HostCupy:
    """It reports `free` bytes, and runs out of memory beyond `capacity`."""

    RawKernel = RawKernel

    def __init__(self, free=10**9, capacity=10**9):
        self.capacity, self.used, self.refusals, self.fetched = capacity, 0, 0, 0
        runtime = SimpleNamespace(memGetInfo=lambda: (free, free), getDeviceCount=lambda: 1)
        memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
        self.cuda = SimpleNamespace(is_available=lambda: True, runtime=runtime, memory=memory)

    def _release(self, size):
        self.used -= size

    def _allocated(self, values):
        if self.used + values.nbytes > self.capacity:
            self.refusals += 1
            raise OutOfMemoryError
        self.used += values.nbytes
        weakref.finalize(array := DeviceArray(values), self._release, values.nbytes)
        return array

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None)

    def empty(self, shape, dtype):
        _bind("empty", shape, dtype)
        return self._allocated(np.full(shape, 12345.0, dtype))

    def asarray(self, values):
        _bind("asarray", values)
        return self._allocated(values.copy())

    def asnumpy(self, array):
        _bind("asnumpy", array)
        self.fetched += array.values.nbytes
        return array.values.copy()

    def __getattr__(self, name):
        if name not in AS_IN_NUMPY:
            raise AttributeError(name)

        def on_device(*arguments, **keywords):
            _bind(name, *arguments, **keywords)
            assert not any(isinstance(argument, np.ndarray) for argument in arguments)
            plain = [getattr(argument, "values", argument) for argument in arguments]
            return self._allocated(getattr(np, name)(*plain, **keywords))

        return on_device
