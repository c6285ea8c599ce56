"""Relays the port of its first argument to that of its second. It breaks a connection after 5 MB, once each way."""

import asyncio
import sys

unbroken = {"up", "down"}


async def relay(reader, writers, direction):
    total = 0
    while chunk := await reader.read(65536):
        total += len(chunk)
        if total > 5_000_000 and direction in unbroken:
            unbroken.remove(direction)
            print(direction)
            break
        writers[0].write(chunk)
        await writers[0].drain()
    for writer in writers:
        writer.close()


async def serve(reader, writer):
    server_reader, server_writer = await asyncio.open_connection("127.0.0.1", int(sys.argv[2]))
    up = relay(reader, [server_writer, writer], "up")
    await asyncio.gather(up, relay(server_reader, [writer, server_writer], "down"), return_exceptions=True)


async def main():
    await (await asyncio.start_server(serve, "127.0.0.1", int(sys.argv[1]))).serve_forever()


asyncio.run(main())
