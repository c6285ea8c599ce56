"""Writes archives that must not be unpacked, into the folder that standard input names."""

import io
import json
import os
import struct
import sys
import tarfile
import zipfile

os.chdir(json.load(sys.stdin))
LARGE = 300 << 20


def tar(name, *members):
    with tarfile.open(name, "w:gz" if name.endswith("gz") else "w", format=tarfile.GNU_FORMAT) as archive:
        for path, kind, content in [("harmless", tarfile.REGTYPE, b"x"), *members]:
            info = tarfile.TarInfo(path)
            info.type = kind
            if isinstance(content, str):
                info.linkname, content = content, b""
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))


def zip_of(name, path, content):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("harmless", "x")
        archive.writestr(path, content)


tar("up.tar", ("a/../../escaped", tarfile.REGTYPE, b"x"))
tar("absolute.tar", (os.path.abspath("escaped"), tarfile.REGTYPE, b"x"))
tar("link.tar", ("a", tarfile.SYMTYPE, ".."), ("a/escaped", tarfile.REGTYPE, b"x"))
tar("chain.tar", ("a", tarfile.SYMTYPE, "."), ("b", tarfile.SYMTYPE, "a/.."))
tar("deep.tar", ("a", tarfile.SYMTYPE, "."), ("a/b", tarfile.SYMTYPE, ".."))
tar("hard.tar", ("a", tarfile.LNKTYPE, "../up.tar"))
tar("device.tar", ("a", tarfile.CHRTYPE, b""))
tar("through.tar", ("up/escaped", tarfile.REGTYPE, b"x"))
tar("bomb.tar.gz", ("a", tarfile.REGTYPE, bytes(LARGE)))
tar("name.tar.gz", ("a" * (8 << 20), tarfile.REGTYPE, b""))
tar("cut.tar", ("a", tarfile.REGTYPE, bytes(50000)))
os.truncate("cut.tar", 20000)
zip_of("up.zip", "../escaped", "x")
zip_of("backslash.zip", "..\\escaped", "x")
zip_of("bomb.zip", "a", bytes(LARGE))
with open("bomb.zip", "rb") as bomb, open("liar.zip", "wb") as liar:
    liar.write(bomb.read().replace(struct.pack("<I", LARGE), struct.pack("<I", 10)))
print("null")
