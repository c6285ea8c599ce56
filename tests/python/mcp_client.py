"""Drives a server with the official MCP client, as the JSON on standard input says, and prints what came back."""

import asyncio
import json
import sys

import httpx2
from mcp import Client, StdioServerParameters
from mcp.client.streamable_http import streamable_http_client


async def main(job):
    if "url" in job:
        http = httpx2.AsyncClient(headers={"Authorization": f"Bearer {job['token']}"}, timeout=60)
        server = streamable_http_client(job["url"], http_client=http)
    else:
        server = StdioServerParameters(command=job["command"], args=job["args"], env=job["env"], cwd=job["cwd"])
    async with Client(server, mode=job["mode"]) as client:
        tools = (await client.list_tools()).tools
        results = [await client.call_tool(name, arguments) for name, arguments in job["calls"]]
    dump = {"by_alias": True, "exclude_none": True, "mode": "json"}
    tools = {tool.name: tool.model_dump(**dump) for tool in tools}
    print(json.dumps({"tools": tools, "results": [result.model_dump(**dump) for result in results]}))


asyncio.run(main(json.load(sys.stdin)))
