"""Writes the types of rustdoc's JSON as Rust source that compiles in another crate."""

from dataclasses import dataclass, replace
from typing import Any

Json = dict[str, Any]

# Rustdoc gives the path where an item is defined, which is often private. Most items of the standard library are
# public as `std::MODULE::Name`, and most others as `CRATE::Name`. These modules are the exceptions.
PUBLIC_MODULES = (
    "core::sync::atomic",
    "std::sync::mpsc",
    "tokio::sync::mpsc",
    "tokio::sync::oneshot",
    "tokio::sync::watch",
    "tokio::net",
    "tokio::io",
    "rmcp::model",
    "serde_core::de",
    "winit::event_loop",
    "winit::event",
    "winit::window",
    "winit::error",
    "winit::application",
    "tokio_rustls::server",
    "tokio_rustls::client",
    "cap_std::fs",
)
RENAMED_CRATES = {"core": "std", "alloc": "std", "serde_core": "serde", "clap_builder": "clap", "emath": "egui"}
RENAMED_CRATES |= {"ecolor": "egui", "epaint": "egui", "cap_primitives": "cap_std::fs"}
OTHER_PATHS = {"winit::icon::Icon": "winit::window::Icon"}
PRELUDE = {"Box", "Clone", "Copy", "Default", "Eq", "Fn", "FnMut", "FnOnce", "From", "Into", "Option", "PartialEq"}
PRELUDE |= {"Send", "Sized", "String", "Sync", "Unpin", "Vec"}


class PrivateTypeError(Exception):
    """A signature has a type that users cannot name."""


@dataclass(frozen=True)
class Writer:
    """Writes the types of one crate's documentation."""

    # The crate's table from an item's id to the path where it is defined.
    definitions: Json
    # For each of our own items, the path from where it is defined to where users find it.
    public_paths: dict[str, str]
    # What `Self` stands for.
    self_type: str = "Self"
    # What a lifetime that was left out stands for.
    elided_lifetime: str | None = None

    def path(self, path: Json, *, assigned: str = "") -> str:
        definition = self.definitions.get(str(path["id"]))
        if definition is None:
            raise PrivateTypeError(path["path"])
        return self.public_path(definition["path"]) + self.arguments(path["args"], assigned)

    def public_path(self, segments: list[str]) -> str:
        defined = "::".join(segments)
        crate = segments[0]
        if crate.startswith("farhand_"):
            if defined not in self.public_paths:
                raise PrivateTypeError(defined)
            return self.public_paths[defined]

        is_standard = crate in ("core", "alloc", "std")
        if is_standard and segments[-1] in PRELUDE:
            return segments[-1]
        if defined in OTHER_PATHS:
            return OTHER_PATHS[defined]

        module = "::".join(segments[:2]) if is_standard else crate
        module = next((known for known in PUBLIC_MODULES if defined.startswith(known + "::")), module)
        return RENAMED_CRATES.get(crate, crate) + module.removeprefix(crate) + "::" + segments[-1]

    def arguments(self, arguments: Json | None, assigned: str = "") -> str:
        match arguments:
            case {"parenthesized": call}:
                inner = replace(self, elided_lifetime=None)
                inputs = ", ".join(map(inner.type, call["inputs"]))
                return f"({inputs}){inner.returns(call['output'])}"
            case {"angle_bracketed": angle}:
                parts = [self.argument(argument) for argument in angle["args"]]
                parts += [self.constraint(constraint) for constraint in angle["constraints"]]
            case _:
                parts = []
        return bracketed([*parts, assigned] if assigned else parts)

    def argument(self, argument: Json) -> str:
        match argument:
            case {"lifetime": lifetime}:
                return self.lifetime(lifetime)
            case {"const": constant}:
                return str(constant["expr"])
            case _:
                return self.type(argument["type"])

    def constraint(self, constraint: Json) -> str:
        match constraint["binding"]:
            case {"equality": term}:
                return f"{constraint['name']} = {self.type(term['type'])}"
            case binding:
                return f"{constraint['name']}: {self.bounds(binding['constraint'])}"

    def lifetime(self, lifetime: str | None) -> str:
        if lifetime in (None, "'_"):
            return self.elided_lifetime or "'_"
        return str(lifetime)

    def returns(self, output: Json | None) -> str:
        return f" -> {self.type(output)}" if output else ""

    def type(self, written: Json) -> str:
        match written:
            case {"resolved_path": path}:
                return self.path(path)
            case {"generic": "Self"}:
                return self.self_type
            case {"primitive": "never"}:
                return "!"
            case {"generic": name} | {"primitive": name}:
                return str(name)
            case {"tuple": parts}:
                return "(" + ", ".join(map(self.type, parts)) + ("," if len(parts) == 1 else "") + ")"
            case {"slice": element}:
                return f"[{self.type(element)}]"
            case {"array": array}:
                return f"[{self.type(array['type'])}; {array['len']}]"
            case {"borrowed_ref": reference}:
                return self.reference(reference)
            case {"impl_trait": bounds}:
                return f"impl {self.bounds(bounds)}"
            case {"dyn_trait": dynamic}:
                parts = [self.trait(bound) for bound in dynamic["traits"]]
                if dynamic["lifetime"]:
                    parts.append(self.lifetime(dynamic["lifetime"]))
                return "dyn " + " + ".join(parts)
            case {"function_pointer": {"sig": signature}}:
                inputs = [written for _, written in signature["inputs"]]
                return "fn" + self.arguments({"parenthesized": {"inputs": inputs, "output": signature["output"]}})
            case {"qualified_path": qualified}:
                return self.associated_type(qualified)
        raise NotImplementedError(f"this kind of type cannot be written yet: {written}")

    def reference(self, reference: Json) -> str:
        lifetime = self.lifetime(reference["lifetime"])
        prefix = "&" if lifetime == "'_" else f"&{lifetime} "
        if reference["is_mutable"]:
            prefix += "mut "

        target = self.type(reference["type"])
        is_sum = target.startswith(("dyn ", "impl ")) and " + " in target
        return f"{prefix}({target})" if is_sum else prefix + target

    def associated_type(self, qualified: Json) -> str:
        owner = self.type(qualified["self_type"])
        if "generic" in qualified["self_type"]:
            return f"{owner}::{qualified['name']}"
        return f"<{owner} as {self.path(qualified['trait'])}>::{qualified['name']}"

    def trait(self, bound: Json) -> str:
        lifetimes = [parameter["name"] for parameter in bound["generic_params"]]
        prefix = f"for{bracketed(lifetimes)} " if lifetimes else ""
        if bound.get("modifier") == "maybe":
            prefix += "?"
        return prefix + self.path(bound["trait"])

    def bounds(self, bounds: list[Json]) -> str:
        parts = []
        for bound in bounds:
            match bound:
                case {"trait_bound": trait}:
                    parts.append(self.trait(trait))
                case {"outlives": lifetime}:
                    parts.append(self.lifetime(lifetime))
                case {"use": captured}:
                    parts.append("use<" + ", ".join(name for each in captured for name in each.values()) + ">")
        return " + ".join(parts)

    def parameters(self, generics: Json) -> list[str]:
        """The generic parameters as they are declared. Those that stand for an `impl Trait` are left out."""
        declared = []
        for parameter in named_parameters(generics):
            match parameter["kind"]:
                case {"type": {"bounds": [_, *_] as bounds}}:
                    declared.append(f"{parameter['name']}: {self.bounds(bounds)}")
                case {"const": constant}:
                    declared.append(f"const {parameter['name']}: {self.type(constant['type'])}")
                case _:
                    declared.append(parameter["name"])
        return declared

    def predicates(self, generics: Json) -> list[str]:
        bounded = [each["bound_predicate"] for each in generics["where_predicates"] if "bound_predicate" in each]
        return [f"{self.type(each['type'])}: {self.bounds(each['bounds'])}" for each in bounded]


def named_parameters(generics: Json) -> list[Json]:
    return [each for each in generics["params"] if not each["kind"].get("type", {}).get("is_synthetic")]


def bracketed(parts: list[str]) -> str:
    """Lifetimes must come first."""
    ordered = sorted(parts, key=lambda part: not part.startswith("'"))
    return f"<{', '.join(ordered)}>" if parts else ""


def where_clause(predicates: list[str]) -> str:
    return f" where {', '.join(predicates)}" if predicates else ""
