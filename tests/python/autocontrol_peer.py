"""The real je-auto-control package, worked by a test: each line on the socket is Python, answered with JSON."""

import cmath
import datetime
import io
import json
import math
import socket
import ssl
import struct
import sys
import threading
import time
from pathlib import Path

# Its host uses one X connection from two threads, and without this at times hangs.
import Xlib.threaded  # noqa: F401
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from je_auto_control.utils import remote_desktop as rd
from je_auto_control.utils.remote_desktop.audio import AudioCaptureConfig
from je_auto_control.utils.remote_desktop.protocol import AuthenticationError, MessageType, ProtocolError
from PIL import Image

RATE = 16000


def make_certificate(name):
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name.from_rfc4514_string("CN=localhost")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
    names = x509.SubjectAlternativeName([x509.DNSName("localhost")])
    certificate = builder.add_extension(names, critical=False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    Path(f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    Path(f"{name}.key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))


def make_png(name, colour):
    Image.new("RGB", (40, 30), colour).save(name)


class Watcher:
    """A viewer, and all that it has been sent."""

    def __init__(self, layers, port, token, trusted=None, **options):
        self.frame, self.cursor, self.copied, self.chat, self.sound = None, None, None, [], b""
        if layers in ("tls", "wss"):
            context = options["ssl_context"] = ssl.create_default_context(cafile=trusted)
            options["server_hostname"] = "localhost"
            if not trusted:
                context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        self.it = (rd.WebSocketDesktopViewer if layers.startswith("ws") else rd.RemoteDesktopViewer)(
            "127.0.0.1",
            port,
            token,
            on_frame=lambda frame: setattr(self, "frame", frame),
            on_cursor=lambda x, y: setattr(self, "cursor", [x, y]),
            on_clipboard=lambda kind, data: setattr(self, "copied", data if kind == "text" else data.hex()),
            on_audio=lambda block: setattr(self, "sound", (self.sound + block)[-3200:]),
            on_chat=lambda sender, text: self.chat.append(f"{sender}: {text}"),
            **options,
        )

    def connect(self):
        """Why it was refused, or None."""
        # A viewer that a busy machine holds up before its first byte is taken for one on bare TCP.
        for _ in range(3):
            try:
                return self.it.connect(timeout=30)
            except AuthenticationError as error:
                return str(error)
            except (ProtocolError, OSError) as error:
                last = error
        return type(last).__name__

    def colour(self, x, y):
        return self.frame and list(Image.open(io.BytesIO(self.frame)).getpixel((x, y)))

    def act(self, action, **fields):
        self.it.send_input({"action": action, **fields})

    def keys(self, *steps):
        for step in steps:
            self.act("key_press" if step[0] == "+" else "key_release", keycode=step[1:])

    def send_short_file(self, path):
        transfer = {"transfer_id": "0" * 36, "dest_path": path, "size": 9}
        self.it._channel.send_typed(MessageType.FILE_BEGIN, json.dumps(transfer).encode())
        self.it._channel.send_typed(MessageType.FILE_CHUNK, b"0" * 36 + b"half")
        self.it._channel.send_typed(MessageType.FILE_END, json.dumps(transfer).encode())

    def level(self, pitch):
        """Of that pitch in the last tenth of a second, in tenths of full scale."""
        samples = [sample for (sample,) in struct.iter_unpack("<h", self.sound)]
        total = sum(sample * cmath.exp(2j * math.pi * pitch * n / RATE) for n, sample in enumerate(samples))
        return round(20 * abs(total) / 1600 / 32768)


class Tone:
    """Stands in for the microphone, which the package would open through PortAudio."""

    def __init__(self):
        self.is_on, self.on_block = False, None

    def start(self):
        self.is_on = True
        threading.Thread(target=self.play, daemon=True).start()

    def stop(self):
        self.is_on = False

    def play(self):
        block = struct.pack("<800h", *(round(16384 * math.sin(2 * math.pi * 1000 * n / RATE)) for n in range(800)))
        due = time.monotonic()
        while self.is_on:
            self.on_block(block)
            due += 0.05
            time.sleep(max(0, due - time.monotonic()))


def start_host(layers, token, certificate=None, **options):
    if layers in ("tls", "wss"):
        options["ssl_context"] = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        options["ssl_context"].load_cert_chain(f"{certificate}.pem", f"{certificate}.key")
    tone, kind = Tone(), rd.WebSocketDesktopHost if layers.startswith("ws") else rd.RemoteDesktopHost
    host = kind(token, fps=4, audio_config=AudioCaptureConfig(enabled=True), audio_capture=tone, **options)
    tone.on_block = host._broadcast_audio
    host.start()
    return host


with socket.socket(socket.AF_UNIX) as test_socket:
    test_socket.connect(sys.argv[1])
    for line in test_socket.makefile():
        *statements, last = json.loads(line).split("; ")
        exec("\n".join(statements))  # noqa: S102 - the lines come from the test itself
        test_socket.sendall(json.dumps(eval(last), default=repr).encode() + b"\n")
