"""Compiles inner loops with numba, and keeps their machine code so that later runs need not import it.

Starting numba takes longer than solving most models, while LLVM alone loads in a twentieth of a second. So a loop
must stand alone: it takes contiguous arrays and scalars, returns at most one number, and neither allocates nor
raises. It may call the other loops of its own file. It runs without the interpreter's lock.

That rests on private options of numba and on LLVM's own interface. If either fails, plain numba runs the loop.
"""

import ctypes
import hashlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from relc.runtime.progress import task

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Kinds = tuple[tuple[str, int], ...]  # each argument's element type and number of dimensions
_ENTRY = "relc_loop_"
_C_LIBRARY = {"exp", "log", "log1p", "expm1", "pow", "sqrt"}  # what any process can be relied on to hold
_STANDALONE: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}
_LOCK = threading.Lock()


def compiled(**options: Any) -> Callable[[_Function], _Function]:
    """Takes the options of `njit`."""

    def decorate(function: _Function) -> _Function:
        return cast(_Function, _Loop(function, options))

    return decorate


class _Loop:
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function = function
        self._options: dict[str, Any] = {"error_model": "numpy"} | options
        self._result = function.__annotations__["return"]
        self._entries: dict[_Kinds, Callable[..., Any]] = {}
        self._owners: list[object] = []  # of the machine code

    def __call__(self, *arguments: Any) -> Any:
        kinds, values = [], list(arguments)
        for k, argument in enumerate(arguments):
            if isinstance(argument, np.ndarray):
                assert argument.flags.c_contiguous
                kinds.append((argument.dtype.char, argument.ndim))
            else:
                is_real = isinstance(argument, float | np.floating)
                kinds.append(("d" if is_real else "q", 0))
                values[k] = float(argument) if is_real else int(argument)
        if (key := tuple(kinds)) not in self._entries:
            with _LOCK:
                self._entries[key] = self._entry(key)
        result = self._entries[key](*values)
        return self._result and self._result(result)

    def _entry(self, kinds: _Kinds) -> Callable[..., Any]:
        with suppress(Exception):  # a fault in the loop itself shows again below
            return partial(_call_in_c, ctypes.CFUNCTYPE(ctypes.c_double, *_c_types(kinds))(self._address(kinds)))
        # NUMBA_DISABLE_JIT leaves the loop to Python, where numpy would warn of what machine code passes over.
        return np.errstate(all="ignore")(partial(self._dispatcher({"nogil": True})))

    def _address(self, kinds: _Kinds) -> int:
        machine = _machine()
        name = _ENTRY + _digest(repr((kinds, self._description(), machine.description, _toolchain())).encode()).hex()
        if machine_code := _kept(name):
            return machine.load(machine_code, name)
        with task("Compiling, on first use"):
            entry = self._compile(kinds)
        self._owners.append(entry)
        if machine_code := machine.standalone(entry.inspect_llvm(), entry.native_name, name):
            _keep(name, machine_code)
        return int(entry.address)

    def _description(self) -> list[Any]:
        """The bytecode is part of it, as the file may have been edited since it was imported."""
        code, used = self._function.__code__, self._globals().values()
        constants = [value for value in (*code.co_consts, *used) if isinstance(value, int | float)]
        called = [loop._description() for loop in used if isinstance(loop, _Loop)]
        return [code.co_name, code.co_code, constants, called, _digest(Path(code.co_filename).read_bytes())]

    def _globals(self) -> dict[str, Any]:
        known = self._function.__globals__
        return {name: known[name] for name in self._function.__code__.co_names if name in known}

    def _dispatcher(self, options: dict[str, Any]) -> Any:
        from numba import njit

        called = {name: loop._dispatcher(options) for name, loop in self._globals().items() if isinstance(loop, _Loop)}
        function = FunctionType(self._function.__code__, self._function.__globals__ | called)
        return njit(**self._options, **options)(function)

    def _compile(self, kinds: _Kinds) -> Any:
        """A C function that takes each array as its address and its shape."""
        from numba import carray, cfunc, from_dtype, types  # type: ignore[attr-defined]

        parameters: dict[str, Any] = {}
        arguments = []
        for k, (element, dimensions) in enumerate(kinds):
            kind, shape = from_dtype(np.dtype(element)), [f"n{k}_{axis}" for axis in range(dimensions)]
            parameters |= {f"a{k}": types.CPointer(kind) if shape else kind} | dict.fromkeys(shape, types.int64)
            arguments.append(f"carray(a{k}, ({', '.join(shape)},))" if shape else f"a{k}")
        body = f"loop({', '.join(arguments)})" if self._result else f"(loop({', '.join(arguments)}), 0.0)[1]"
        names = {"loop": self._dispatcher(_STANDALONE), "carray": carray}
        entry = eval(f"lambda {', '.join(parameters)}: {body}", names)
        return cfunc(types.float64(*parameters.values()), error_model="numpy")(entry)


class _Machine:
    """LLVM, set up for this processor."""

    def __init__(self) -> None:
        import llvmlite
        from llvmlite import binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        triple, cpu, features = llvm.get_process_triple(), llvm.get_host_cpu_name(), ""
        with suppress(RuntimeError):
            features = llvm.get_host_cpu_features().flatten()
        self.description = llvmlite.__version__, triple, cpu, features
        target = llvm.Target.from_triple(triple)
        relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
        self._llvm = llvm
        self._target = target.create_target_machine(cpu, features, 3, relocation, "jitdefault", jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), self._target)

    def load(self, machine_code: bytes, name: str) -> int:
        self._engine.add_object_file(self._llvm.ObjectFileRef.from_data(machine_code))
        self._engine.finalize_object()
        if not (address := self._engine.get_function_address(name)):
            raise LookupError(name)
        return int(address)

    def standalone(self, assembly: str, entry: str, name: str) -> bytes | None:
        """The machine code with its entry renamed, or None if it would need numba's runtime."""
        module = self._llvm.parse_assembly(assembly)
        for symbol in (*module.functions, *module.global_variables):
            if symbol.name == entry:
                symbol.name = name
            elif not symbol.is_declaration:
                symbol.linkage = "internal"
        # Seen whole, the loop cannot raise, and the code that would tell Python so falls away.
        passes = self._llvm.create_pass_builder(self._target, self._llvm.create_pipeline_tuning_options(1))
        passes.getModulePassManager().run(module, passes)
        needed = {symbol.name for symbol in (*module.functions, *module.global_variables) if symbol.is_declaration}
        if any(not other.startswith("llvm.") for other in needed - _C_LIBRARY):
            return None
        return bytes(self._target.emit_object(module))


_machine = cache(_Machine)


def _c_types(kinds: _Kinds) -> list[Any]:
    scalars: dict[str, list[Any]] = {"d": [ctypes.c_double], "q": [ctypes.c_int64]}
    return [c for kind, axes in kinds for c in ([ctypes.c_void_p] + [ctypes.c_int64] * axes if axes else scalars[kind])]


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=16).digest()


def _call_in_c(function: Callable[..., float], *arguments: Any) -> float:
    flat = []
    for argument in arguments:
        flat += [argument.ctypes.data, *argument.shape] if isinstance(argument, np.ndarray) else [argument]
    return function(*flat)


@cache
def _toolchain() -> list[Any]:
    """What else shapes the machine code. Numba's version is read from its file, to spare the import."""
    files, numba = [Path(__file__)], find_spec("numba")
    if numba and numba.origin:
        files += Path(numba.origin).parent.glob("_version.py")
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    return [sys.implementation.cache_tag, np.__version__, settings, *(_digest(file.read_bytes()) for file in files)]


def _file(name: str) -> Path:
    from platformdirs import user_cache_path

    if not (folder := user_cache_path("relc", appauthor=False)).is_absolute():
        raise OSError("there is no home folder")
    return folder / f"{name}.o"


def _kept(name: str) -> bytes | None:
    with suppress(Exception):  # not every failure to find the folder is an OSError
        content = _file(name).read_bytes()
        if content[:16] == _digest(name.encode() + content[16:]):  # LLVM would crash on a damaged file
            return content[16:]
    return None


def _keep(name: str, machine_code: bytes) -> None:
    with suppress(Exception):
        file = _file(name)
        file.parent.mkdir(0o700, parents=True, exist_ok=True)
        draft = file.with_suffix(f".{os.urandom(8).hex()}")
        try:
            draft.write_bytes(_digest(name.encode() + machine_code) + machine_code)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)
