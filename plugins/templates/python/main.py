"""Each function whose name begins with AC_ is a command. It runs unsandboxed."""


def AC_example_greet(name: str) -> str:
    """Greet somebody."""
    return f"Hello, {name}"
