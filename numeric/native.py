"""Compile LLVM IR for this processor, and keep the machine code on disk under a hash of its source."""

from __future__ import annotations

import ctypes
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from llvmlite import binding as llvm

ENTRY = "kernel"
_compiler_lock = threading.Lock()


@dataclass(frozen=True)
class NativeKernel:
    """Machine code that takes arrays and runs without the interpreter's lock."""

    engine: Any
    address: int

    def __call__(self, *arrays: np.ndarray) -> None:
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))
        signature(self.address)(*(array.ctypes.data for array in arrays))


def _candidate_directories() -> Iterator[Path]:
    yield Path(os.environ.get("ITOCHECK_CACHE") or platformdirs.user_cache_dir("itocheck"))
    user = os.getuid() if hasattr(os, "getuid") else None
    shared = Path(tempfile.gettempdir(), f"itocheck-{user}")
    with suppress(OSError):
        shared.mkdir(mode=0o700, exist_ok=True)
        # Machine code is loaded from here, so nobody else may have made it or be able to write to it.
        status = shared.lstat()
        if user is None or (status.st_uid == user and not status.st_mode & 0o022):
            yield shared


def cache_directory(name: str) -> Path | None:
    """A writable folder of the cache, or None if there is no such place."""
    for root in _candidate_directories():
        with suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            if os.access(root / name, os.W_OK):
                return root / name
    return None


def write_sealed(path: Path, content: bytes) -> None:
    """Write content after its checksum. A concurrent reader sees all of the file or none of it."""
    draft = path.with_name(f"{path.name}.{os.urandom(8).hex()}.part")
    try:
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_sealed(path: Path) -> bytes | None:
    """What `write_sealed` wrote, or None if the file is missing or damaged."""
    try:
        sealed = path.read_bytes()
    except OSError:
        return None
    return sealed[32:] if hashlib.sha256(sealed[32:]).digest() == sealed[:32] else None


@cache
def processor() -> tuple[str, str]:
    """The name of this CPU, and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def vector_bits() -> int:
    features = processor()[1].split(",")
    return 512 if "+avx512f" in features else 256 if "+avx" in features else 128


def _target_machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    if target.name.startswith("x86") and sys.platform == "linux":
        # Constants are then read relative to the instruction pointer, which saves a tenth of the time.
        return target.create_target_machine(name, features, 2, "pic", "small", jit=True)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, 2, relocation, "jitdefault", jit=True)


def _module(source: str, machine: Any) -> Any:
    # A context of its own, because another library may be using LLVM on another thread.
    module = llvm.parse_assembly(source, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return module


def _machine_code(source: str, machine: Any) -> bytes:
    module = _module(source, machine)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


@lru_cache(maxsize=256)
def _load(source: str) -> NativeKernel:
    machine = _target_machine()
    identity = repr((source, machine.triple, processor(), llvm.llvm_version_info))
    directory = cache_directory("kernels")
    path = directory / f"{hashlib.sha256(identity.encode()).hexdigest()}.o" if directory else None
    code = read_sealed(path) if path else None
    if code is None:
        code = _machine_code(source, machine)
        if path:
            with suppress(OSError):
                write_sealed(path, code)
    # llvmlite's memory manager keeps the code and its constants within reach of each other.
    engine = llvm.create_mcjit_compiler(_module("", machine), machine, use_lmm=True)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return NativeKernel(engine, engine.get_function_address(ENTRY))


def load(source: str) -> NativeKernel:
    with _compiler_lock:
        return _load(source)
