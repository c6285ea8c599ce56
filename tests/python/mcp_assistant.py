"""Plays an assistant with the official MCP client, in the scene that standard input names, and prints what it saw."""

import asyncio
import json
import re
import sys

from mcp import Client, StdioServerParameters
from mcp.types import ElicitResult

DUMP = {"by_alias": True, "exclude_none": True, "mode": "json"}


async def call(client, tool, **arguments):
    result = await client.call_tool(tool, arguments)
    text = "\n".join(block.text for block in result.content if block.type == "text")
    return f"error: {text}" if result.is_error else text


async def find(client, pattern, **arguments):
    """Reads the screen until a line matches, and returns that line's reference and point."""
    for _ in range(10):
        listing = await call(client, "read_screen", **arguments)
        if found := re.search(rf"^(e\d+) {pattern} at (\d+),(\d+)$", listing, re.MULTILINE):
            return found[1], [int(found[2]), int(found[3])]
        await call(client, "wait", seconds=0.5)
    raise AssertionError(f"{pattern} in {listing}")


async def form(client):
    """Fills in a dialog, whose window it moves between reading the screen and clicking."""
    seen = {"wait": await call(client, "wait", window="Sign up", seconds=60)}
    field, _ = await find(client, 'text ""', window="sign up")
    await call(client, "click", ref=field)
    await call(client, "type_text", text="wrong")
    await call(client, "press_keys", keys="Ctrl+A")
    await call(client, "type_text", text="Lübeck ${HOME}")

    window = json.loads(await call(client, "run_command", name="AC_get_window", arguments={"title_substring": "Sign"}))
    x, y = window["x"] + window["width"] // 2, window["y"] + 8
    button, before = await find(client, 'push button "Send it"', window="sign up")
    seen["stale"] = await call(client, "click", ref=field)
    await call(client, "drag", **{"from": [x, y], "to": [x - 200, y + 100]})
    found = await call(client, "run_command", name="AC_a11y_find", arguments={"name": "Send it"})
    seen["moved"] = json.loads(found)["center"][0] - before[0]
    seen["click"] = await call(client, "click", ref=button)
    return seen


async def words(client):
    """Clicks a word in a program that has no accessibility."""
    word, _ = await find(client, 'words "Marmalade"')
    seen = {"click": await call(client, "click", ref=word)}
    seen["pointer"] = await call(client, "run_command", name="AC_get_mouse_position")
    await call(client, "press_keys", keys="enter")
    await find(client, 'words "Finished"')
    return seen


async def confirmation(client):
    seen = {"read": await call(client, "run_command", name="AC_screen_size")}
    for text in ["yes", "no"]:
        seen[text] = await call(client, "write_clipboard", text=text)
    seen["clipboard"] = await call(client, "read_clipboard")
    return seen


async def extras(client):
    seen = {"progress": []}

    async def on_progress(progress, _total, _message):
        seen["progress"].append(progress)

    waiting = asyncio.create_task(client.call_tool("wait", {"seconds": 600}, progress_callback=on_progress))
    while len(seen["progress"]) < 2:
        await asyncio.sleep(0.1)
    waiting.cancel()
    seen["after"] = await call(client, "run_command", name="AC_screen_size")

    uris = [str(resource.uri) for resource in (await client.list_resources()).resources]
    template = (await client.list_resource_templates()).resource_templates[0].uri_template
    for uri in [*uris, template.replace("{name}", "AC_write")]:
        seen[uri] = (await client.read_resource(uri)).contents[0].model_dump(**DUMP)
    for prompt in (await client.list_prompts()).prompts:
        seen[prompt.name] = (await client.get_prompt(prompt.name, {"task": "Tidy up"})).messages[0].content.text
    return seen


async def main(job):
    questions = []

    async def on_question(_context, question):
        questions.append(question.message)
        return (
            ElicitResult(action="accept", content={}) if "yes" in question.message else ElicitResult(action="decline")
        )

    server = StdioServerParameters(command=job["command"], args=job["args"], env=job["env"], cwd=job["cwd"])
    async with Client(server, mode=job["mode"], elicitation_callback=on_question) as client:
        seen = await globals()[job["scene"]](client)
    print(json.dumps({**seen, "questions": questions}))


asyncio.run(main(json.load(sys.stdin)))
