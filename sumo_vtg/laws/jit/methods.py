"""Compiling an ordinary method with Numba.

An object's attributes are packed into a block of memory, which compiled code takes as `self`. The engines' loops call
the method through its address, so they are compiled once for all laws. This file leans on Numba's insides. If they
change, `compile_law` lets laws run in Python.
"""

import ctypes
import inspect
import linecache
import re
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeGuard

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, errors, rewrites
from numba.core.ccallback import CFunc
from numba.core.ir import SetAttr
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)
from numba.np.arrayobj import populate_array

from sumo_vtg.common.code import is_user_module, names_used
from sumo_vtg.common.compiled import Integers, with_cache
from sumo_vtg.common.files import digest
from sumo_vtg.errors import InputError

AttributeTypes = tuple[tuple[str, Any], ...]
"""Each attribute's name and Numba type."""

_WORD = ir.IntType(64)
_GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
_GENERATOR_PARTS = ("state_address", "state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")


def _words(kind: Any) -> int:
    """Return how many 8-byte words an attribute takes at the head of a block.

    A number takes one. An array has its offset and shape there, and its elements after all attributes.
    """
    return 1 + kind.ndim if isinstance(kind, types.Array) else len(_GENERATOR_PARTS) if kind == _GENERATOR else 1


class _Block(types.Type):
    """The Numba type of `self`. `slots` has each attribute's first word and its type."""

    def __init__(self, name: str, layout: AttributeTypes) -> None:
        starts = np.cumsum([0, *(_words(kind) for _, kind in layout)]).tolist()
        self.slots = {key: (start, kind) for (key, kind), start in zip(layout, starts, strict=False)}
        super().__init__(f"{name}_{digest(str(layout))}")


register_model(_Block)(models.OpaqueModel)
_METHODS: dict[str, dict[str, tuple[Any, bool]]] = {}
"""Each block's compiled methods, with whether each is static. `_Block` cannot hold them, as it goes to disk."""
_TOO_NARROW: dict[str, set[str]] = {}
"""Each block's attributes that began as whole numbers or truth values, and are assigned a wider number."""


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Block

    def generic_resolve(self, block: _Block, name: str) -> Any:
        if name not in _METHODS[block.name]:
            return block.slots[name][1] if name in block.slots else None
        function, is_static = _METHODS[block.name][name]
        method = types.Dispatcher(function)

        class Bound(AbstractTemplate):
            key = (_Block, name)

            def generic(self, arguments: Any, keywords: Any) -> Any:
                return method.get_call_type(self.context, (block, *arguments), keywords).as_method()

        return method if is_static else types.BoundFunction(Bound, block)


def _word(builder: Any, block: Any, index: Any, kind: Any = _WORD) -> Any:
    return builder.bitcast(cgutils.gep(builder, builder.bitcast(block, _WORD.as_pointer()), index), kind.as_pointer())


@lower_getattr_generic(_Block)
def _load(context: Any, builder: Any, block: _Block, address: Any, name: str) -> Any:
    if name not in block.slots:  # a static method
        return context.get_dummy_value()
    start, kind = block.slots[name]
    if kind in (types.float64, types.int64, types.boolean):
        return context.unpack_value(builder, kind, _word(builder, address, start, context.get_data_type(kind)))
    words = [builder.load(_word(builder, address, start + i)) for i in range(_words(kind))]
    if kind == _GENERATOR:
        generator = cgutils.create_struct_proxy(kind)(context, builder)
        bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bits"))(context, builder)
        for part, word in zip(_GENERATOR_PARTS, words, strict=True):
            setattr(bits, part, word)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()
    offset, *shape = words
    element = context.get_data_type(kind.dtype)
    strides = [_WORD(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    populate_array(array, _word(builder, address, offset, element), shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@lower_setattr_generic(_Block)
def _store(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    start, kind = signature.args[0].slots[name]
    context.pack_value(builder, kind, arguments[1], _word(builder, arguments[0], start, context.get_data_type(kind)))


@rewrites.register_rewrite("after-inference")
class _CheckAssignments(rewrites.Rewrite):
    """Checks each assignment to `self`. Numba would cut ``self.error += 0.5`` to a whole number if it began as 0."""

    def match(self, function: Any, statements: Any, typemap: Any, calltypes: Any) -> bool:
        for statement in statements.find_insts(SetAttr):
            if isinstance(block := typemap[statement.target.name], _Block):
                name, given = statement.attr, types.unliteral(typemap[statement.value.name])
                if _words(kind := block.slots[name][1]) > 1:
                    raise errors.TypingError(f"Change an array in place: self.{name}[:] = ...", statement.loc)
                if not isinstance(given, types.Float | types.Integer | types.Boolean):
                    raise errors.TypingError(f"self.{name} must stay a number", statement.loc)
                if kind != types.float64 and not isinstance(given, type(kind) | types.Boolean):
                    _TOO_NARROW[block.name].add(name)
        return False


@cache
def _offer_method(name: str) -> None:
    @lower_builtin((_Block, name), _Block, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = context.get_function(types.Dispatcher(_METHODS[signature.args[0].name][name][0]), signature)
        context.add_linking_libs(getattr(function, "libs", ()))
        return function(builder, arguments)


def _is_plain(item: Any) -> TypeGuard[FunctionType]:
    """Return True for a Python function that Numba does not know by itself."""
    return inspect.isfunction(item) and item.__module__.partition(".")[0] not in ("numpy", "numba", "random")


def _linked(function: Any, options: Mapping[str, Any], made: dict[Any, Any]) -> FunctionType:
    """Return a copy of the function, which calls compiled copies of the plain functions that it names."""

    def callee(item: Any) -> Any:
        if isinstance(item, ModuleType) and is_user_module(item):
            stand_in = ModuleType(item.__name__)
            vars(stand_in).update({name: vars(item)[name] for name in used if name in vars(item)})
            if item not in made:
                made[item] = item
                vars(stand_in).update({name: callee(vars(item)[name]) for name in used if name in vars(item)})
                del made[item]
            return stand_in
        if not _is_plain(item):
            return item
        if item not in made:
            made[item] = item  # in case it calls itself
            made[item] = numba.njit(**options)(_linked(item, options, made))
        return made[item]

    known, used = function.__globals__, names_used(function.__code__)
    space = known | {name: callee(known[name]) for name in used if name in known}
    cells = tuple(CellType(callee(cell.cell_contents)) for cell in function.__closure__ or ())
    # Numba mishandles keyword-only parameters, so they become ordinary ones.
    code, keywords = function.__code__, function.__kwdefaults__ or {}
    count, defaults = code.co_argcount + code.co_kwonlyargcount, function.__defaults__ or ()
    if defaults or keywords:
        defaults += tuple(keywords.get(name) for name in code.co_varnames[code.co_argcount : count])
    copy = FunctionType(code.replace(co_argcount=count, co_kwonlyargcount=0), space, None, defaults or None, cells)
    return copy


@cache
def _reachable_names(kind: type, call: "Call") -> tuple[dict[str, Any], list[str]]:
    """Return the other methods that the method may call, and all other names in it that may be attributes."""
    methods: dict[str, Any] = {}
    names, seen, todo = set[str](), {call.method}, [call.method]
    while todo:
        function = todo.pop()
        used = names_used(function.__code__)
        methods |= {
            name: member
            for name in used
            if isinstance(member := inspect.getattr_static(kind, name, None), FunctionType | staticmethod)
        }
        called = [*(getattr(kind, name) for name in methods), *map(function.__globals__.get, used)]
        todo += (new := {item for item in called if _is_plain(item)} - seen)
        names, seen = names | used, seen | new
    return methods, sorted(names - methods.keys())


def _packable(value: Any) -> tuple[Any, Any] | None:
    """Return the Numba type of an attribute and its value in that form, or None if a block cannot hold it."""
    if isinstance(value, float | np.floating) or (isinstance(value, int) and abs(value) >= 2**63):
        return types.float64, value
    if isinstance(value, bool | np.bool_ | int | np.integer):
        return types.boolean if isinstance(value, bool | np.bool_) else types.int64, value
    if isinstance(value, np.random.Generator):
        return _GENERATOR, value
    if isinstance(value, list | tuple | np.ndarray):
        try:
            array = np.array(value, float if isinstance(value, list) else None, order="C")
        except (TypeError, ValueError):
            return None
        if array.dtype.kind in "biuf" and array.ndim:
            return types.Array(numba.from_dtype(array.dtype), array.ndim, "C"), array
    return None


def _pack(layout: AttributeTypes, values: Mapping[str, Any]) -> Integers:
    head, tail = bytearray(), bytearray()
    for name, kind in layout:
        value = values[name]
        if kind is types.float64:
            head += struct.pack("d", value)
        elif isinstance(kind, types.Array):
            offset = sum(_words(each) for _, each in layout) + len(tail) // 8
            head += np.array([offset, *value.shape], np.int64).tobytes()
            tail += value.tobytes() + bytes(-value.nbytes % 8)
        elif kind is _GENERATOR:
            bits = value.bit_generator.ctypes
            calls = [
                np.frombuffer(call, np.uintp)[0] for call in (bits.next_uint64, bits.next_uint32, bits.next_double)
            ]
            head += np.array([bits.state_address, bits.state.value, *calls], np.uint64).tobytes()
        else:
            head += struct.pack("q", int(value))
    return np.frombuffer(head + tail + bytes(8), np.int64)


@dataclass(slots=True)
class Compiled:
    """An object with its compiled method."""

    address: int
    block: Integers
    """The object's attributes, packed into 8-byte words. Each call may change them."""
    layout: AttributeTypes
    values: Mapping[str, Any]
    """The attributes as they were at first. This also keeps a generator alive."""
    is_checked: bool
    """True if an exception in the method gives NaN, as in `Call`."""

    @property
    def block_address(self) -> int:
        return ctypes.addressof(ctypes.c_char.from_buffer(self.block))  # type: ignore[arg-type]

    def copy(self) -> "Compiled":
        return Compiled(self.address, self.block.copy(), self.layout, self.values, self.is_checked)

    def changes(self) -> dict[str, Any]:
        """Return the attributes that calls have changed, as they are now."""
        now = {}
        for name, (start, kind) in _Block("", self.layout).slots.items():
            first = self.values[name]
            if isinstance(kind, types.Array):
                now[name] = self.block[self.block[start] :].view(first.dtype)[: first.size].reshape(first.shape).copy()
            elif kind != _GENERATOR:
                now[name] = self.block[start:].view(str(kind))[0].item()
        return {name: value for name, value in now.items() if not np.array_equal(value, self.values[name], True)}


@dataclass(frozen=True)
class Call:
    """How a method is called: with three numbers, and then by name with fields of a record or with attributes."""

    method: FunctionType
    record: np.dtype[Any]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    """Attributes that are copied into the record after each call."""
    version: str = ""
    """For code that is not this package's: it changes with all that the code reads."""
    is_checked: bool = False
    """True if an exception, an index out of range or an infinite answer is to give NaN."""


def _entry_point(name: str, call: Call, method: Any) -> Any:
    """Return a function with the signature that `call_method` expects, which calls the method as `call` says."""
    given = "".join(
        f", {key}={'record.' if key in (call.record.names or ()) else 'self._'}{key}" for key in call.inputs
    )
    body = [f"answer = method(self, first, second, third{given})", *(f"record.{x} = self.{x}" for x in call.outputs)]
    if call.is_checked:
        body = ["try:", *(f" {line}" for line in body), "except Exception:", " return np.nan"]
        body += ["if answer is None:", " return np.nan", "if not np.isfinite(answer):", " return np.nan"]
    space = {"__name__": __name__, "method": method, "np": np}
    exec("\n ".join([f"def call_{name}(self, record, first, second, third):", *body, "return answer"]), space)
    return space[f"call_{name}"]


@cache
def _compile(kind: type, call: Call, layout: AttributeTypes, no_allocation: bool) -> tuple[Any, AttributeTypes]:
    """Return the C function, which lives as long as the process, and the attributes' types that it turned out to need.

    With `no_allocation`, it is first tried without reference counts, which is faster.
    """
    name = re.sub(r"\W", "_", kind.__name__, flags=re.ASCII) + call.version
    block, made = _Block(name, layout), dict[Any, Any]()
    options: dict[str, Any] = (
        {"error_model": "python", "boundscheck": True} if call.is_checked else {"error_model": "numpy"}
    )
    options |= {"_nrt": False, "forceinline": True} if no_allocation else {}
    _METHODS[block.name], _TOO_NARROW[block.name] = {}, set()
    for key, member in _reachable_names(kind, call)[0].items():
        method = numba.njit(**options)(_linked(getattr(kind, key), options, made))
        _METHODS[block.name][key] = method, isinstance(member, staticmethod)
        _offer_method(key)
    entry = _entry_point(name, call, numba.njit(**options)(_linked(call.method, options, made)))
    arguments = (block, numba.from_dtype(call.record), *[types.float64] * 3)
    function: Any = CFunc(entry, (arguments, types.float64), locals={}, options={"error_model": "numpy"})
    try:
        (function if call.version else with_cache(function, call.method)).compile()
    except errors.NumbaError:
        if no_allocation:  # it may need to make arrays
            return _compile(kind, call, layout, False)
        raise
    if wider := _TOO_NARROW[block.name]:
        return _compile(
            kind, call, tuple((key, types.float64 if key in wider else was) for key, was in layout), no_allocation
        )
    return function, layout


_HINTS = {
    r"function clip .*\(float64": "np.clip is for arrays here; use min and max",
    "name 'super'": "super() is not available; call a function that both classes share",
    r"getitem\(array\(.*\), float64\)": "an index must be whole; keep indices in a tuple or an integer array",
}


def _explain(error: Exception, item: object, files: Iterable[str], unpacked: Mapping[str, Any]) -> str:
    """Shorten Numba's pages of text to a line of the user's code and one sentence."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    places = re.findall(r'File "(.+?)", line (\d+)|(?:at|Raised from) (\S+) \((\d+)\)', text)
    names = {Path(file).name: file for file in files}
    found = [(Path(a or c).name, int(b or d)) for a, b, c, d in places if Path(a or c).name in names]
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in")]
    cause = next((line for line in lines if re.match("Unknown attr|Untyped global|Change an|self\\.", line)), None)
    cause = re.sub(r" of type \w+_[0-9a-f]{6,}.*|: Cannot determine Numba type.*", "", cause or lines[0])
    if match := re.search(r"(?:Unknown attribute|Cannot resolve setattr.*\)\.) ?'?(\w+)", text):
        name = match[1]
        if name in unpacked:
            cause = f"self.{name} is {type(unpacked[name]).__name__}, not a number or an array of numbers"
        elif not hasattr(item, name) and f"{type(item).__name__}" in text[match.start() :].partition("\n")[0]:
            cause = f"self.{name} needs a first value"
        elif isinstance(getattr(type(item), name, None), property):
            cause = f"self.{name} is a property; make it a method"
    cause = next((hint for sign, hint in _HINTS.items() if re.search(sign, text)), cause)
    if not found:
        return cause.rstrip(".:")
    name, line = found[0]
    code = linecache.getline(names[name], line).strip()
    return f"{name}, line {line}" + (f", `{code}`" if code else "") + f": {cause.rstrip('.:')}"


def compile_method(item: object, call: Call, more: Mapping[str, Any] = {}) -> Compiled:
    """Compile a method for this object. `more` holds the inputs that the record does not."""
    kind: type = type(item)
    methods, names = _reachable_names(kind, call)
    own = {
        name: getattr(item, name)
        for name in (*names, *call.outputs)
        if hasattr(item, name) and not isinstance(getattr(kind, name, None), property)
    } | {f"_{name}": value for name, value in more.items()}
    packed = {name: form for name, value in own.items() if (form := _packable(value))}
    try:
        function, layout = _compile(
            kind, call, tuple((name, form[0]) for name, form in packed.items()), not call.version
        )
    except (errors.NumbaError, errors.UnsupportedBytecodeError) as error:  # any other error is not the object's fault
        functions = [call.method, *(getattr(kind, name) for name in methods)]
        unpacked = {name: own[name] for name in own.keys() - packed.keys()}
        why = _explain(error, item, [each.__code__.co_filename for each in functions], unpacked)
        raise InputError(f"Cannot compile {kind.__name__}: {why}.") from error
    values = {name: form[1] for name, form in packed.items()}
    return Compiled(function.address, _pack(layout, values), layout, values, call.is_checked)
