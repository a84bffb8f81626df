# SPDX-License-Identifier: GPL-3.0-or-later
"""Compares a stub with the signatures that pybind11 writes into a compiled module's docstrings."""

import ast
import inspect
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

_SYNONYMS = {"NDArray": "ndarray", "bool_": "bool", "handle": "object", "function": "callable"}
# What pybind11 converts to an array whose dtype is of each kind.
_SCALARS = {"b": "bool", "i": "int", "u": "int", "f": "float", "c": "complex"}
_CONTAINERS = {"callable", "dict", "list", "ndarray", "sequence", "set", "tuple"}


class Type(NamedTuple):
    """One alternative of a union. Each argument is a union again: a frozenset of these."""

    name: str
    arguments: tuple = ()


class Parameter(NamedTuple):
    name: str | None  # None if it cannot be passed by keyword
    type: frozenset
    default: str | None


def union_of(node, aliases):
    """The alternatives of an annotation, spelt alike for a stub and for pybind11."""
    match node:
        case None:
            return frozenset({Type("any")})
        case ast.Constant(value=value):
            return frozenset({Type(str(value).lower())})
        case ast.List(elts=items):
            return frozenset({Type("parameters", tuple(union_of(i, aliases) for i in items))})
        case ast.BinOp(left=left, right=right):
            return union_of(left, aliases) | union_of(right, aliases)
        case ast.Name(id=name) if name in aliases:
            return union_of(aliases[name], aliases)
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return frozenset({Type(_SYNONYMS.get(name, name).lower())})
    (generic,) = union_of(node.value, aliases)
    items = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
    # pybind11 gives a std::array's size as int[3], or in Annotated.
    if generic.name == "annotated":
        return union_of(items[0], aliases)
    if isinstance(node.slice, ast.Constant) and isinstance(node.slice.value, int):
        return frozenset({generic})
    arguments = tuple(union_of(item, aliases) for item in items)
    if generic.name in ("optional", "union"):
        return frozenset({Type("none")} if generic.name == "optional" else ()).union(*arguments)
    return frozenset({Type(generic.name, arguments)})


def is_vague(union):
    """Whether it holds Any, or a container that does not say of what."""
    return any(
        name == "any" or (name in _CONTAINERS and not arguments) or any(map(is_vague, arguments))
        for name, arguments in union
    )


def fits(stub, built, converted):
    """Whether a stub's union describes pybind11's. An argument may add what is converted to it."""
    if built == {Type("object")}:
        return True
    return all(any(_same(one, other, converted) for one in stub) for other in built) and all(
        any(
            _same(one, other, converted) or (converted and _converts(one, other)) for other in built
        )
        for one in stub
    )


def _same(stub, built, converted):
    name = "list" if converted and stub.name == "sequence" != built.name else stub.name
    if name != built.name or not built.arguments:
        return name == built.name
    if name == "ndarray" and converted:
        (dtype,) = built.arguments[0]
        kinds = {_kind(other) for other in stub.arguments[0]}
        return dtype in stub.arguments[0] and kinds == {_kind(dtype)}
    return len(stub.arguments) == len(built.arguments) and all(
        fits(*pair, converted) for pair in zip(stub.arguments, built.arguments, strict=True)
    )


def _converts(stub, built):
    if built.name != "ndarray" or not built.arguments or not stub.arguments:
        return False
    (dtype,) = built.arguments[0]
    if stub.name == "ndarray":
        return {_kind(other) for other in stub.arguments[0]} == {_kind(dtype)}
    return stub.name in ("list", "sequence") and stub.arguments[0] == {Type(_kind(dtype))}


def _kind(dtype):
    return _SCALARS[np.dtype(dtype.name).kind] if dtype.name in np.sctypeDict else None


def built_signatures(function):
    """As function definitions; several if it is overloaded."""
    lines = re.findall(r"^\d+\. \w+(\(.*\) -> .*)$", function.__doc__, re.MULTILINE)
    lines = lines or [re.match(r"\w*(.*)", function.__doc__)[1]]
    # A default's repr need not be Python.
    lines = [re.sub(r"= (<[^>]*>|array\(.*?\))", "= ...", line) for line in lines]
    return [ast.parse(f"def built{line}: ...").body[0] for line in lines]


def parameters_of(definition, aliases):
    arguments = definition.args
    positional = arguments.posonlyargs + arguments.args
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    starred = [each for each in (arguments.vararg, arguments.kwarg) if each]
    pairs = zip(
        positional + arguments.kwonlyargs + starred,
        defaults + arguments.kw_defaults + [None] * len(starred),
        strict=True,
    )
    return [
        Parameter(
            None
            if each in arguments.posonlyargs or re.fullmatch(r"arg\d+", each.arg)
            else "*" * (each not in positional) + each.arg,
            union_of(each.annotation, aliases),
            default and ast.unparse(default),
        )
        for each, default in pairs
    ]


def _decorators(node):
    return {ast.unparse(each).rpartition(".")[2] for each in getattr(node, "decorator_list", [])}


class _Comparison:
    def __init__(self, stub):
        self._body = ast.parse(stub).body
        self._aliases = {
            node.target.id: node.value
            for node in self._body
            if isinstance(node, ast.AnnAssign) and ast.unparse(node.annotation) == "TypeAlias"
        }

    def scope(self, owner, where, body=None):
        declared = {}
        for node in self._body if body is None else body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                declared.setdefault(node.name, []).append(node)
            elif isinstance(node, ast.AnnAssign) and node.target.id not in self._aliases:
                declared[node.target.id] = [node]
            elif isinstance(node, ast.ImportFrom) and node.level and not node.module:
                declared |= {alias.asname: [node] for alias in node.names if alias.asname}
        built = getattr(owner, "__members__", None) or {
            name: value for name, value in vars(owner).items() if _is_bound(name, value)
        }
        yield from (f"{where}.{name} is not in the stub" for name in built if name not in declared)
        for name, nodes in declared.items():
            if name in built:
                yield from self._member(built[name], nodes, f"{where}.{name}", body is not None)
            else:
                yield f"{where}.{name} is not in the module"

    def _member(self, value, nodes, where, in_class):
        node = nodes[0]
        if inspect.ismodule(value):
            if not isinstance(node, ast.ImportFrom):
                yield f"{where} is a module"
        elif inspect.isclass(value):
            if not isinstance(node, ast.ClassDef):
                yield f"{where} is a class"
                return
            bases = {each.__name__ for each in value.__mro__}
            for base in node.bases:
                if ast.unparse(base).rpartition(".")[2] not in bases:
                    yield f"{where} does not derive from {ast.unparse(base)}"
            yield from self.scope(value, where, node.body)
        elif isinstance(value, property):
            yield from self._property(value, nodes, where)
        elif callable(value):
            yield from self._function(value, nodes, where, in_class)
        elif not isinstance(node, ast.AnnAssign):
            yield f"{where} is a value"
        else:
            built = frozenset({Type(type(value).__name__.lower())})
            yield from self._type(union_of(node.annotation, self._aliases), built, where)

    def _property(self, value, nodes, where):
        node = nodes[0]
        is_field = isinstance(node, ast.AnnAssign)
        if not is_field and "property" not in _decorators(node):
            yield f"{where} is a property"
            return
        if (is_field or len(nodes) > 1) != bool(value.fset):
            yield f"{where} is {'writable' if value.fset else 'read-only'}"
        stub = union_of(node.annotation if is_field else node.returns, self._aliases)
        yield from self._type(stub, union_of(built_signatures(value.fget)[0].returns, {}), where)

    def _function(self, value, nodes, where, in_class):
        is_static = isinstance(value, staticmethod)
        try:
            overloads = built_signatures(getattr(value, "__func__", value))
        except SyntaxError:
            yield f"{where} names a C++ type: bind that class before this function"
            return
        if len(overloads) != len(nodes) or not all(
            isinstance(node, ast.FunctionDef)
            and _decorators(node) - {"overload"} == ({"staticmethod"} if is_static else set())
            for node in nodes
        ):
            yield f"{where} is a {'static ' * is_static}function with {len(overloads)} signature(s)"
            return
        skip_self = int(in_class and not is_static)
        for node, overload in zip(nodes, overloads, strict=True):
            stub = parameters_of(node, self._aliases)[skip_self:]
            built = parameters_of(overload, {})[skip_self:]
            names = [each.name for each in built]
            if [each.name for each in stub] != names:
                yield f"{where} takes {names}, where None is positional only"
                continue
            for index, (one, other) in enumerate(zip(stub, built, strict=True)):
                place = f"{where}({one.name or index})"
                yield from self._type(one.type, other.type, place, converted=True)
                defaults = {one.default, other.default}
                if len(defaults) > 1 and (None in defaults or "..." not in defaults):
                    yield f"{place} has the default {other.default}"
            returns = union_of(node.returns, self._aliases)
            yield from self._type(returns, union_of(overload.returns, {}), f"{where}'s result")

    def _type(self, stub, built, where, converted=False):
        if is_vague(stub):
            yield f"{where} has no definite type in the stub"
        elif not fits(stub, built, converted):
            yield f"{where} is {_text(built)}, not {_text(stub)}"


def _is_bound(name, value):
    """Of the names with underscores, only the methods that a binding defines."""
    return not name.startswith("_") or (
        name.startswith("__") and type(value).__name__ == "instancemethod"
    )


def _text(union):
    return " | ".join(
        sorted(name + (f"[{', '.join(map(_text, args))}]" if args else "") for name, args in union)
    )


def differences(module, stub):
    """One line for each way in which the stub's text is not true of the module."""
    return list(_Comparison(stub).scope(module, module.__name__.removeprefix("gnuradio.nbiot.")))


def stubs_of(package):
    """Each compiled module of the package and each submodule, with the stub that lies beside it."""
    folder = Path(package.__file__).parent
    for library in sorted(folder.glob("*.cpython-*.so")):
        name = library.name.partition(".")[0]
        module = __import__(f"{package.__name__}.{name}", fromlist=[name])
        subjects = dict(inspect.getmembers(module, inspect.ismodule))
        yield module, folder / (f"{name}/__init__.pyi" if subjects else f"{name}.pyi")
        yield from ((each, folder / name / f"{subject}.pyi") for subject, each in subjects.items())
