"""Serves Python functions as MCP tools, with nothing but the standard library.

`adapter.py file PATH` serves the `AC_*` functions of a file, or else those that its `register()`
returns by name. `adapter.py package NAME` serves the public functions of a package. Positional
arguments come as a list under the name `*`.
"""

from __future__ import annotations

import importlib
import importlib.util
import inspect
import json
import os
import sys
from collections.abc import Callable
from typing import Any

Function = Callable[..., Any]
Json = dict[str, Any]

PROTOCOL = "2025-06-18"
TYPES = {"str": "string", "int": "integer", "float": "number", "bool": "boolean", "list": "array", "dict": "object"}


def load(kind: str, source: str) -> dict[str, Function]:
    if kind == "package":
        members = inspect.getmembers(importlib.import_module(source), callable)
        return {name: member for name, member in members if not name.startswith("_")}
    sys.path.insert(0, os.path.dirname(os.path.abspath(source)))
    spec = importlib.util.spec_from_file_location("farhand_plugin", source)
    if spec is None or spec.loader is None:
        raise ImportError(f"{source} is no Python file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    exec(compile(read(source), source, "exec"), vars(module))  # noqa: S102
    functions = {name: member for name, member in vars(module).items() if name.startswith("AC_") and callable(member)}
    if not functions and callable(register := vars(module).get("register")):
        return dict(register())
    return functions


def read(path: str) -> bytes | str:
    """Reads source code. Python itself decodes every encoding that editors save, except UTF-16."""
    with open(path, "rb") as file:
        content = file.read()
    return content.decode("utf-16") if content[:2] in (b"\xff\xfe", b"\xfe\xff") else content


def describe(name: str, function: Function) -> Json:
    schema: Json = {"type": "object", "properties": {}, "required": [], "additionalProperties": False}
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        parameters = []
        schema["additionalProperties"] = True
    for parameter in parameters:
        if parameter.kind is parameter.VAR_KEYWORD:
            schema["additionalProperties"] = True
        elif parameter.kind is parameter.VAR_POSITIONAL:
            schema["properties"][parameter.name] = {"type": "array", "items": {}, "x-rest": True}
        else:
            schema["properties"][parameter.name] = describe_parameter(parameter)
            if parameter.default is parameter.empty:
                schema["required"].append(parameter.name)
    return {"name": name, "description": (inspect.getdoc(function) or "").split("\n\n")[0], "inputSchema": schema}


def describe_parameter(parameter: inspect.Parameter) -> Json:
    annotation = getattr(parameter.annotation, "__name__", str(parameter.annotation))
    schema: Json = {"type": TYPES[annotation]} if annotation in TYPES and parameter.default is not None else {}
    if isinstance(parameter.default, (str, int, float)):
        schema["default"] = to_json(parameter.default)
    return schema


def to_json(value: Any) -> Any:
    """Converts a value to what JSON can hold. Anything else becomes text."""
    if isinstance(value, dict):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, set, frozenset)):
        return [to_json(item) for item in value]
    if isinstance(value, float) and value - value == 0 or value is None or isinstance(value, int):
        return value
    return str(value).encode(errors="replace").decode()


def take_positional(function: Function, arguments: Json) -> list[Any]:
    """Takes out of `arguments` those that cannot go by name: the ones up to a `/` or a `*args`."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []
    rest_names = [parameter.name for parameter in parameters if parameter.kind is parameter.VAR_POSITIONAL]
    has_rest = any(name in arguments for name in rest_names)
    taken: list[Any] = []
    for parameter in parameters:
        if parameter.kind is parameter.VAR_POSITIONAL:
            taken += arguments.pop(parameter.name, [])
        elif parameter.name in arguments and (
            parameter.kind is parameter.POSITIONAL_ONLY
            or (has_rest and parameter.kind is parameter.POSITIONAL_OR_KEYWORD)
        ):
            taken.append(arguments.pop(parameter.name))
    return taken


def call(functions: dict[str, Function], name: str, arguments: Json) -> Json:
    try:
        if name not in functions:
            raise LookupError(f"there is no function {name}; check its name")
        positional = arguments.pop("*", None)
        if positional is None:
            positional = take_positional(functions[name], arguments)
        value = functions[name](*positional, **arguments)
        if inspect.iscoroutine(value):
            value = importlib.import_module("asyncio").run(value)
        return {"content": [], "structuredContent": {"result": to_json(value)}}
    except Exception as error:  # noqa: BLE001
        return {"content": [{"type": "text", "text": to_json(f"{type(error).__name__}: {error}")}], "isError": True}


def handle_request(functions: dict[str, Function], method: str, params: Json) -> Json:
    if method == "initialize":
        server = {"name": "farhand-python", "version": "1"}
        return {"result": {"protocolVersion": PROTOCOL, "capabilities": {"tools": {}}, "serverInfo": server}}
    if method == "tools/list":
        return {"result": {"tools": [describe(name, function) for name, function in functions.items()]}}
    if method == "tools/call":
        return {"result": call(functions, params["name"], params.get("arguments") or {})}
    if method == "ping":
        return {"result": {}}
    return {"error": {"code": -32601, "message": f"there is no method {method}"}}


def main() -> None:
    # The functions may print and read, so the messages move to descriptors of their own.
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    functions = load(sys.argv[1], sys.argv[2])
    for line in requests:
        request = json.loads(line)
        if "id" in request and "method" in request:
            reply = handle_request(functions, request["method"], request.get("params") or {})
            print(json.dumps({"jsonrpc": "2.0", "id": request["id"], **reply}), file=answers, flush=True)


if __name__ == "__main__":
    main()
