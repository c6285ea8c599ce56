"""A server made with the official MCP package, which knows nothing of Farhand."""

from mcp.server import MCPServer

server = MCPServer("sums")


@server.tool()
def add_up(a: int, b: int = 10) -> int:
    """Add two numbers."""
    return a + b


@server.tool()
def refuse() -> str:
    raise ValueError("no")


server.run()
