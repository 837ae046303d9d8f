"""Compile LLVM IR to machine code for this processor, and keep that code on disk.

A file of the cache is named after a digest of the source, the processor, the platform, the
optimiser's settings and the version of llvmlite. It holds the SHA-256 of the code, and then the
code.
"""

import hashlib
import logging
import os
import threading
import uuid
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm

logger = logging.getLogger(__name__)

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# A file's name has this many hexadecimal digits, too many for two kernels to share one by chance.
_NAME_LENGTH = 32
# LLVM must not be used by two threads at once.
_compiling = threading.Lock()


@dataclass(frozen=True)
class _Optimiser:
    """How LLVM optimises. Every setting belongs here, so that the cache's key covers it.

    Attributes:
        speed_level: The effort, from 0 to 3, spent on tidying the source. That is on vectors
            already, so a light, quick pass is enough.
        loop_unrolling: Whether that pass may write out a loop's body several times.
        machine_level: The effort, from 0 to 3, spent on choosing the processor's instructions.
        jit: Whether the code is laid out to be loaded straight into memory.
    """

    speed_level: int = 1
    loop_unrolling: bool = False
    machine_level: int = 2
    jit: bool = True


_OPTIMISER = _Optimiser()


def cache_folder() -> Path:
    """Return the folder of the cache: `MORTDASK_CACHE`, or one in the user's own cache."""
    chosen = os.environ.get("MORTDASK_CACHE")
    if chosen:
        return Path(chosen)
    # Unlike Path's, this expanduser does not raise for a user who has no home.
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(user_cache, "mortdask")


def address_of(function: str, source: str) -> int:
    """Return where in memory the machine code of one of the source's functions begins."""
    with _compiling:
        return int(_engine(source).get_function_address(function))


def assembly(source: str) -> str:
    """Return the processor's instructions for the source as text, for tests and benchmarks."""
    with _compiling:
        machine = _machine()
        return str(machine.emit_assembly(_optimised(source, machine)))


@cache
def _engine(source: str) -> llvm.ExecutionEngine:
    """Load the source's machine code. The engine owns that memory, so it is cached for good."""
    empty_module = llvm.parse_assembly("")
    engine = llvm.create_mcjit_compiler(empty_module, _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(source)))
    engine.finalize_object()
    return engine


def _object_code(source: str) -> bytes:
    """Return the source's machine code, from the cache if an intact copy is there."""
    path = _cache_path(source)
    cached = _read_cached(path)
    if cached is not None:
        return cached
    machine = _machine()
    code: bytes = machine.emit_object(_optimised(source, machine))
    _write_cached(path, code)
    return code


def _machine() -> llvm.TargetMachine:
    """Return LLVM's description of this processor, with every feature that it has."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    features = llvm.get_host_cpu_features().flatten()
    return target.create_target_machine(
        llvm.get_host_cpu_name(), features, opt=_OPTIMISER.machine_level, jit=_OPTIMISER.jit
    )


def _optimised(source: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    """Return the source, parsed, checked and tidied by the optimiser."""
    module = llvm.parse_assembly(source, llvm.create_context())
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=_OPTIMISER.speed_level)
    tuning.loop_unrolling = _OPTIMISER.loop_unrolling
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module


def _cache_path(source: str) -> Path:
    """Return the file for the source's machine code, named after all that the code depends on."""
    processor = (llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    identity = repr(
        (source, processor, llvm.get_process_triple(), _OPTIMISER, llvmlite.__version__)
    )
    name = hashlib.sha256(identity.encode()).hexdigest()[:_NAME_LENGTH]
    return cache_folder() / f"{name}.kernel"


def _read_cached(path: Path) -> bytes | None:
    """Return the code in a file of the cache, or None if it is absent, unreadable or damaged."""
    try:
        content = path.read_bytes()
    except OSError as error:
        logger.debug("compiling a kernel, as the cache does not give it: %s", error)
        return None
    checksum = content[:_CHECKSUM_BYTES]
    code = content[_CHECKSUM_BYTES:]
    if hashlib.sha256(code).digest() != checksum:
        logger.info("compiling a kernel again, as %s is damaged", path)
        return None
    return code


def _write_cached(path: Path, code: bytes) -> None:
    """Keep code in the cache. If that cannot be written, the next process compiles again."""
    # Renaming a finished file means that no other process can read half of one.
    unfinished = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        unfinished.write_bytes(hashlib.sha256(code).digest() + code)
        unfinished.replace(path)
    except OSError as error:
        logger.info("a compiled kernel could not be cached: %s", error)
