"""An SFTP subsystem whose every folder has entries without end."""

import struct
import sys

INIT, VERSION, OPENDIR, HANDLE, NAME = 1, 2, 11, 102, 104


def framed(content):
    return struct.pack(">I", len(content)) + content


entries = struct.pack(">I", 20) + (framed(b"n" * 4000) * 2 + bytes(4)) * 20
while head := sys.stdin.buffer.read(4):
    request = sys.stdin.buffer.read(*struct.unpack(">I", head))
    kind, rest = {INIT: (VERSION, b""), OPENDIR: (HANDLE, framed(b"it"))}.get(request[0], (NAME, entries))
    sys.stdout.buffer.write(framed(bytes([kind]) + request[1:5] + rest))
    sys.stdout.buffer.flush()
