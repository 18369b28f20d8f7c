"""A stand-in for CuPy, backed by NumPy. It is no GPU: it shows what the code asks of one, not how fast that is.

Like CuPy's, its arrays do not mix with NumPy's, and come to the host only on request. `counts` has the kernel
launches, the times that the host waits for the device, and the bytes that the kernels read and write. Views are free.
A product copies an operand that is not contiguous, as CuPy's does. Long single-precision products add their terms one
after the other in runs of 64, which is as inexact as a kernel that does not split its sums.
"""

import os
import sys
import threading
import types
import weakref
from collections import Counter

import numpy as np

counts = Counter()
memory = {"total": 16e9, "held": 0, "peak": 0}
_lock = threading.RLock()
_VIEWS = {"reshape", "transpose", "permute_dims", "real", "imag", "ascontiguousarray", "broadcast_to"}


def _count(**amounts):
    with _lock:
        counts.update(amounts)


def _hold(size):
    with _lock:
        memory["held"] += size
        memory["peak"] = max(memory["peak"], memory["held"])


def _new(values):
    """Wrap a NumPy array that owns its memory, which is then the device's."""
    values = np.array(values, copy=None if isinstance(values, np.ndarray) and values.base is None else True)
    _hold(values.nbytes)
    weakref.finalize(values, _hold, -values.nbytes)
    return ndarray(values)


def _unwrap(value, read):
    if isinstance(value, ndarray):
        read.append(value._values)
        return value._values
    if isinstance(value, np.ndarray) and value.ndim:
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return type(value)(_unwrap(item, read) for item in value) if isinstance(value, list | tuple) else value


def _kernel(function, may_view=False):
    def launch(*arguments, **keywords):
        read = []
        value = function(*_unwrap(arguments, read), **{k: _unwrap(v, read) for k, v in keywords.items()})
        if not isinstance(value, np.ndarray | np.generic):
            return value
        if may_view and (np.may_share_memory(value, read[0]) or not value.size):
            return ndarray(value)
        if "MPIRDMD_TEST_NO_COMPILER" in os.environ and function is not _matmul:
            raise cuda.compiler.CompileException("cannot open source file cuda_fp16.h")
        distinct = {(array.ctypes.data, array.nbytes) for array in read}
        _count(launches=1, bytes=sum(size for _, size in distinct) + value.nbytes)
        return ndarray(value) if any(value is array for array in read) else _new(value)

    return launch


def _matmul(a, b):
    for operand in (a, b):
        if not (operand.flags.c_contiguous or (operand.flags.f_contiguous and max(a.ndim, b.ndim) == 2)):
            _count(launches=1, bytes=2 * operand.nbytes)
    length = a.shape[-1]
    if np.result_type(a, b) not in (np.float32, np.complex64) or length <= 4096:
        return a @ b
    return sum(a[..., start : start + 64] @ b[..., start : start + 64, :] for start in range(0, length, 64))


class ndarray:
    __array_ufunc__ = None

    def __init__(self, values):
        self._values, self.device = values, cuda.Device(0)

    def __getattr__(self, name):
        if name in ("shape", "dtype", "ndim", "size", "nbytes", "strides", "itemsize", "flags"):
            return getattr(self._values, name)
        if name in ("T", "real", "imag"):
            return ndarray(getattr(self._values, name))
        if name.startswith("_"):
            raise AttributeError(name)
        method = _kernel(getattr(np.ndarray, name), may_view=name in (*_VIEWS, "astype"))
        return lambda *arguments, **keywords: method(self, *arguments, **keywords)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __bool__(self):
        return bool(asnumpy(self))

    def __getitem__(self, index):
        read = []
        value = self._values[_unwrap(index, read)]
        if not read:
            return ndarray(np.asarray(value))
        _count(launches=1, bytes=2 * value.nbytes)
        return _new(value)

    def __setitem__(self, index, value):
        index, value = _unwrap((index, value), [])
        self._values[index] = value
        _count(launches=1, bytes=2 * self._values[index].nbytes)

    def set(self, host, stream=None):
        self._values[...] = host
        _count(uploads=1, bytes=host.nbytes, bytes_uploaded=host.nbytes)

    __matmul__ = _kernel(_matmul)


_OPERATORS = "add sub mul truediv pow and or radd rsub rmul iadd isub imul neg invert abs eq ne lt le gt ge"
for _name in _OPERATORS.split():
    setattr(ndarray, f"__{_name}__", _kernel(getattr(np.ndarray, f"__{_name}__")))


def asarray(values, dtype=None, order=None, *, blocking=False):
    if isinstance(values, ndarray):
        return values.astype(dtype or values.dtype, copy=False)
    array = _new(np.array(values, dtype))
    _count(waits=int(blocking), bytes=array.nbytes, bytes_uploaded=array.nbytes)
    return array


def asnumpy(array):
    _count(waits=1, bytes=array.nbytes, bytes_downloaded=array.nbytes)
    return np.array(array._values, order="C")


def empty(shape, dtype=float, order="C"):
    if memory["held"] + np.prod(shape) * np.dtype(dtype).itemsize > memory["total"]:
        raise MemoryError("Out of memory on the stand-in device")
    return _new(np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else 0, dtype, order))


def get_default_memory_pool():
    return types.SimpleNamespace(free_bytes=lambda: 0)


class _Context:
    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


class _Device(_Context):
    def __init__(self, number=0):
        self.id = number

    @property
    def mem_info(self):
        return memory["total"] - memory["held"], memory["total"]


class _Stream(_Context):
    def __init__(self, non_blocking=False):
        pass

    def synchronize(self):
        _count(waits=1)


def _module(name, **members):
    module = sys.modules[f"cupy.{name}"] = types.ModuleType(f"cupy.{name}")
    vars(module).update(members, __all__=list(members))
    return module


def _functions_of(module):
    """NumPy's public names, with its functions as kernels."""
    members = {name: getattr(module, name) for name in module.__all__ if not name.startswith("_")}
    return {
        name: _kernel(member, name in _VIEWS) if callable(member) and not isinstance(member, type) else member
        for name, member in members.items()
        if not isinstance(member, types.ModuleType)
    }


cuda = _module(
    "cuda",
    Device=_Device,
    Stream=_Stream,
    PinnedMemory=bytearray,
    PinnedMemoryPointer=lambda pinned, offset: pinned,
    runtime=_module("cuda.runtime", getDeviceCount=lambda: 1),
    compiler=_module("cuda.compiler", CompileException=type("CompileException", (Exception,), {})),
    device=_module("cuda.device", Device=_Device),
)
linalg, fft = _module("linalg", **_functions_of(np.linalg)), _module("fft", **_functions_of(np.fft))
_own = {"ndarray", "asarray", "empty", "max", "min", "sum", "abs", "any", "all", "bool", "round", "pow", "divmod"}
_exported = {name: member for name, member in _functions_of(np).items() if name not in _own}
globals().update(_exported)
__all__ = [*_exported, *_own]


def __getattr__(name):
    """The functions that share a name with Python's own, which this module needs too."""
    if name not in _own:
        raise AttributeError(name)
    return np.bool if name == "bool" else _kernel(getattr(np, name))
