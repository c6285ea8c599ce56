"""Prints a listing of a release's public Rust API, as Rust code that uses every item of it.

Usage: list_api.py FOLDER, where FOLDER holds rustdoc's JSON for each library of the release.
"""

import json
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from rust_syntax import Json, PrivateTypeError, Writer, bracketed, named_parameters, where_clause

# Users cannot name the first four. The others change with private details, and almost nobody relies on them.
IGNORED_TRAITS = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin", "UnwindSafe", "RefUnwindSafe", "Drop"}

# Makes one line of the listing.
Check = Callable[[], str]


class Crate:
    """The documentation of one library."""

    def __init__(self, file: Path) -> None:
        self.documentation: Json = json.loads(file.read_text())
        root = self.item(self.documentation["root"])
        self.exports = list(self.find_exports(root, root["name"]))

    def item(self, item_id: int) -> Json:
        found: Json = self.documentation["index"][str(item_id)]
        return found

    def find_exports(self, module: Json, prefix: str) -> Iterator[tuple[str, Json]]:
        """Each public path, with the item that it names. An item of another crate stays a `use`."""
        for item in map(self.item, module["inner"]["module"]["items"]):
            name = item["name"]
            if reexport := item["inner"].get("use"):
                name = reexport["name"]
                item = self.documentation["index"].get(str(reexport["id"]), item)
                if reexport["is_glob"]:
                    yield from self.find_exports(item, prefix)
                    continue

            if name == "fuzzing":
                # These modules serve tools/fuzz alone, and say that they are no part of the API.
                continue

            yield f"{prefix}::{name}", item
            if "module" in item["inner"]:
                yield from self.find_exports(item, f"{prefix}::{name}")

    def public_paths(self) -> dict[str, str]:
        definitions = self.documentation["paths"]
        defined = [(path, definitions.get(str(item["id"]))) for path, item in self.exports]
        return {"::".join(definition["path"]): path for path, definition in defined if definition}


class Listing:
    """Writes the code that uses one crate's items."""

    def __init__(self, crate: Crate, public_paths: dict[str, str]) -> None:
        self.crate = crate
        self.writer = Writer(crate.documentation["paths"], public_paths)

    def lines(self) -> Iterator[str]:
        for path, item in sorted(self.crate.exports, key=lambda export: export[0]):
            yield f"\nconst _: () = {{ use {path}; }};"
            for check in self.checks(path, item):
                try:
                    yield f"const _: () = {{ {check()} }};"
                except PrivateTypeError as private:
                    yield f"// A part of {path} is not checked, because users cannot name {private}."

    def checks(self, path: str, item: Json) -> Iterator[Check]:
        match item["inner"]:
            case {"function": function}:
                yield partial(self.call, path, function)
            case {"constant": constant}:
                yield partial(self.constant, path, constant)
            case {"type_alias": alias}:
                yield partial(self.alias, path, alias)
            case {"struct": struct}:
                yield from self.struct(path, item, struct)
                yield from self.implementations(path, struct)
            case {"enum": enum}:
                yield from self.enum(path, item, enum)
                yield from self.implementations(path, enum)
            case {"trait": trait}:
                yield from self.trait(path, trait)
            case {"module": _} | {"use": _} | {"macro": _}:
                pass
            case _:
                raise NotImplementedError(f"{path} is a kind of item that cannot be listed yet")

    def call(self, path: str, function: Json, owner: Json | None = None) -> str:
        """A function with the same signature that calls it. `owner` is the `impl` block of a method."""
        writer = replace(self.writer, self_type=self.writer.type(owner["for"])) if owner else self.writer
        all_generics = [owner["generics"], function["generics"]] if owner else [function["generics"]]
        parameters = [each for generics in all_generics for each in writer.parameters(generics)]
        predicates = [each for generics in all_generics for each in writer.predicates(generics)]

        inputs = []
        output_writer = writer
        for index, (name, written) in enumerate(function["sig"]["inputs"]):
            if name == "self" and written.get("borrowed_ref", {"lifetime": ""})["lifetime"] is None:
                # In a method, what is returned borrows from `self`. A free function has to say so.
                parameters.append("'this")
                written = {"borrowed_ref": written["borrowed_ref"] | {"lifetime": "'this"}}
                output_writer = replace(writer, elided_lifetime="'this")
            inputs.append(f"a{index}: {writer.type(written)}")

        header = function["header"]
        keywords = "const " * header["is_const"] + "async " * header["is_async"]
        arguments = ", ".join(f"a{index}" for index in range(len(inputs)))
        body = f"{path}{turbofish(function['generics'])}({arguments})" + ".await" * header["is_async"]
        signature = f"{bracketed(parameters)}({', '.join(inputs)}){output_writer.returns(function['sig']['output'])}"
        return f"{keywords}fn call{signature}{where_clause(predicates)} {{ {body} }}"

    def constant(self, path: str, constant: Json, owner: Json | None = None) -> str:
        writer = replace(self.writer, self_type=self.writer.type(owner["for"])) if owner else self.writer
        return f"const VALUE: {writer.type(constant['type'])} = {path};"

    def alias(self, path: str, alias: Json) -> str:
        generics = alias["generics"]
        signature = f"(it: Box<{applied(path, generics)}>) -> Box<{self.writer.type(alias['type'])}>"
        return f"fn same{bracketed(self.writer.parameters(generics))}{signature} {{ it }}"

    def function_on(self, name: str, generics: Json, rest: str, body: str) -> str:
        """A function that has a type's own generic parameters."""
        parameters = bracketed(self.writer.parameters(generics))
        return f"fn {name}{parameters}{rest}{where_clause(self.writer.predicates(generics))} {{ {body} }}"

    def struct(self, path: str, item: Json, struct: Json) -> Iterator[Check]:
        fields, is_whole = self.fields(struct["kind"])
        for field in fields:
            yield partial(self.read_field, path, struct["generics"], path, field)
        if is_whole and is_exhaustive(item):
            yield partial(self.construct, path, struct["generics"], path, struct["kind"])

    def enum(self, path: str, item: Json, enum: Json) -> Iterator[Check]:
        generics = enum["generics"]
        variants = [self.crate.item(each) for each in enum["variants"]]
        for variant in variants:
            name = f"{path}::{variant['name']}"
            kind = variant["inner"]["variant"]["kind"]
            if is_exhaustive(variant):
                yield partial(self.construct, path, generics, name, kind)
                continue
            for field in self.fields(kind)[0]:
                yield partial(self.read_field, path, generics, name, field)

        # A `use` of each variant, and a match that has no arm for a variant that is added later.
        arms = [f"{variant['name']} {{ .. }} => {{}}" for variant in variants]
        if not is_exhaustive(item):
            arms.append("_ => {}")
        body = f"use {path}::*; match *it {{ {' '.join(arms)} }}"
        yield partial(self.function_on, "every_variant", generics, f"(it: &{applied(path, generics)})", body)

    def fields(self, kind: Json | str) -> tuple[list[Json], bool]:
        """The public fields of a struct or a variant, and whether it has no others."""
        if isinstance(kind, str):
            return [], True

        if "tuple" in kind:
            numbered = kind["tuple"]
            return [self.crate.item(each) for each in numbered if each is not None], None not in numbered

        named = kind["plain"] if "plain" in kind else kind["struct"]
        return [self.crate.item(each) for each in named["fields"]], not named["has_stripped_fields"]

    def read_field(self, path: str, generics: Json, pattern: str, field: Json) -> str:
        owner = applied(path, generics)
        written = replace(self.writer, self_type=owner).type(field["inner"]["struct_field"])
        body = f"if let {pattern} {{ {field['name']}: field, .. }} = it {{ let _: &mut {written} = field; }}"
        return self.function_on("field", generics, f"(it: &mut {owner})", body)

    def construct(self, path: str, generics: Json, constructor: str, kind: Json | str) -> str:
        owner = applied(path, generics)
        writer = replace(self.writer, self_type=owner)
        fields = self.fields(kind)[0]
        inputs = [f"a{index}: {writer.type(field['inner']['struct_field'])}" for index, field in enumerate(fields)]

        if isinstance(kind, str):
            values = ""
        elif "tuple" in kind:
            values = "(" + ", ".join(f"a{index}" for index in range(len(fields))) + ")"
        else:
            values = " { " + ", ".join(f"{field['name']}: a{index}" for index, field in enumerate(fields)) + " }"
        return self.function_on("make", generics, f"({', '.join(inputs)}) -> {owner}", constructor + values)

    def implementations(self, path: str, definition: Json) -> Iterator[Check]:
        items = map(self.crate.item, definition["impls"])
        blocks = [item["inner"]["impl"] for item in items if {"other": "#[doc(hidden)]"} not in item["attrs"]]
        for block in blocks:
            if block["trait"] is None:
                yield from self.methods(block)

        traits = [block for block in blocks if block["trait"] and not block["blanket_impl"]]
        traits = [
            block for block in traits if block["trait"]["path"] not in IGNORED_TRAITS and not block["is_negative"]
        ]
        for block in traits:
            yield partial(self.implements, block, definition["generics"])

    def methods(self, block: Json) -> Iterator[Check]:
        for item in map(self.crate.item, block["items"]):
            path = f"<{self.writer.type(block['for'])}>::{item['name']}"
            match item["inner"]:
                case {"function": function}:
                    yield partial(self.call, path, function, block)
                case {"assoc_const": constant}:
                    yield partial(self.constant, path, constant, block)

    def implements(self, block: Json, type_generics: Json) -> str:
        owner = replace(self.writer, elided_lifetime="'any").type(block["for"])
        writer = replace(self.writer, self_type=owner, elided_lifetime="'any")
        types = [item for item in map(self.crate.item, block["items"]) if "assoc_type" in item["inner"]]
        assigned = [f"{item['name']} = {writer.type(item['inner']['assoc_type']['type'])}" for item in types]
        bound = f"{owner}: {writer.path(block['trait'], assigned=', '.join(assigned))}"

        generics = block["generics"]
        if block["is_synthetic"]:
            # For an auto trait, rustdoc leaves out the bounds that the type itself declares.
            generics = type_generics | {
                "where_predicates": type_generics["where_predicates"] + generics["where_predicates"]
            }

        parameters = writer.parameters(generics) + ["'any"] * ("'any" in bound)
        if not parameters:
            # The compiler checks a bound that has no parameters where it is written.
            return f"fn implements() where {bound} {{}}"

        predicates = writer.predicates(generics)
        needs = f"fn needs{bracketed(parameters)}(){where_clause([*predicates, bound])} {{}}"
        given = f"fn given{bracketed(parameters)}(){where_clause(predicates)} {{ needs{turbofish(generics)}() }}"
        return f"{needs} {given}"

    def trait(self, path: str, trait: Json) -> Iterator[Check]:
        members = [self.crate.item(each) for each in trait["items"]]
        required = [member for member in members if not has_default(member)]
        yield partial(self.implement, path, trait, required)
        if required != members:
            yield partial(self.implement, path, trait, members)
        if trait["is_dyn_compatible"]:
            yield lambda: f"fn object(_: &dyn {path}) {{}}"

    def implement(self, path: str, trait: Json, members: list[Json]) -> str:
        """A user's own implementation of a trait, which has these members."""
        predicates = [f"Self: {self.writer.bounds(trait['bounds'])}"]
        definitions = []

        for member in members:
            name = member["name"]
            match member["inner"]:
                case {"assoc_type": associated}:
                    predicates.append(f"User: {self.writer.bounds(associated['bounds'])}")
                    definitions.append(f"type {name} = User;")
                case {"assoc_const": constant}:
                    definitions.append(f"const {name}: {self.writer.type(constant['type'])} = panic!();")
                case {"function": function}:
                    definitions.append(self.method(name, function))

        header = f"impl<User> {path} for Own<User>{where_clause(predicates)}"
        return f"struct Own<User>(User); {header} {{ {' '.join(definitions)} }}"

    def method(self, name: str, function: Json) -> str:
        writer = self.writer
        inputs = [
            f"{'self' if each == 'self' else '_'}: {writer.type(kind)}" for each, kind in function["sig"]["inputs"]
        ]
        output = writer.returns(function["sig"]["output"])
        signature = f"{bracketed(writer.parameters(function['generics']))}({', '.join(inputs)}){output}"
        body = "async { panic!() }" if output.startswith(" -> impl std::future::Future") else "panic!()"
        return f"fn {name}{signature}{where_clause(writer.predicates(function['generics']))} {{ {body} }}"


def has_default(member: Json) -> bool:
    """Whether a member of a trait may be left out of an implementation."""
    (details,) = member["inner"].values()
    return bool(details.get("has_body") or details.get("value"))


def is_exhaustive(item: Json) -> bool:
    return "non_exhaustive" not in item["attrs"]


def applied(path: str, generics: Json) -> str:
    """A type with its own parameters as its arguments."""
    return path + bracketed([parameter["name"] for parameter in generics["params"]])


def turbofish(generics: Json) -> str:
    names = [each["name"] for each in named_parameters(generics) if "lifetime" not in each["kind"]]
    return f"::{bracketed(names)}" if names else ""


def main() -> None:
    crates = [Crate(file) for file in sorted(Path(sys.argv[1]).glob("farhand_*.json"))]
    public_paths = {defined: public for crate in crates for defined, public in crate.public_paths().items()}

    print("// Generated by `cargo xtask compat record`. Do not edit it: users can write each of these lines.")
    for crate in crates:
        for line in Listing(crate, public_paths).lines():
            print(line)


if __name__ == "__main__":
    main()
