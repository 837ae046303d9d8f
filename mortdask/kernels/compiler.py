"""Compile LLVM IR for this processor, and keep the object code on disk."""

import hashlib
import os
import threading
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

_DIGEST_BYTES = 32
_compiling = threading.Lock()


def cache_folder() -> Path:
    if chosen := os.environ.get("MORTDASK_CACHE"):
        return Path(chosen)
    # Unlike Path's, this expanduser does not raise for a user who has no home.
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mortdask")  # noqa: PTH111


def _processor() -> tuple[str, str]:
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*_processor(), opt=2, jit=True)


def _optimised(source: str, machine: Any) -> Any:
    module = llvm.parse_assembly(source, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module


def assembly(source: str) -> str:
    with _compiling:
        machine = _machine()
        return str(machine.emit_assembly(_optimised(source, machine)))


def _object_code(source: str) -> bytes:
    """From the cache if an intact copy is there. A cache that cannot be written is done without."""
    identity = repr((source, _processor(), llvm.get_process_triple(), llvmlite.__version__))
    path = cache_folder() / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.kernel"
    with suppress(OSError):
        kept = path.read_bytes()
        if hashlib.sha256(kept[_DIGEST_BYTES:]).digest() == kept[:_DIGEST_BYTES]:
            return kept[_DIGEST_BYTES:]
    machine = _machine()
    code: bytes = machine.emit_object(_optimised(source, machine))
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        partial.write_bytes(hashlib.sha256(code).digest() + code)
        partial.replace(path)
    return code


@cache
def _engine(source: str) -> Any:
    """It owns the code's memory, so it is never let go."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(source)))
    engine.finalize_object()
    return engine


def address_of(function: str, source: str) -> int:
    with _compiling:
        return int(_engine(source).get_function_address(function))
