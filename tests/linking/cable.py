"""Stand-ins for a USB cable, on loopback sockets: a faulty one, and one with no node behind it."""

import os
import select
import socket
import subprocess
import threading
from contextlib import suppress

import numpy as np

BOOT_TEXT = (
    b"\r\nESP-ROM:esp32c3-api1-20210207\r\nrst:0x1 (POWERON),boot:0xc\r\n\0\xff\xfe load\r\n"
)


class Server:
    """Calls `serve` with one connection after another, in a thread."""

    def __init__(self, serve):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self.stopped = threading.Event()
        self._thread = threading.Thread(target=self._accept, args=[serve])

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self.stopped.set()
        self._thread.join()
        self._listener.close()

    def _accept(self, serve):
        while not self.stopped.is_set():
            if select.select([self._listener], [], [], 0.02)[0]:
                with self._listener.accept()[0] as client, suppress(ConnectionError):
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    serve(client)


class Cable(Server):
    """Joins a client to a node program, which starts afresh on each connection.

    It drops and flips each byte with chance `noise`. `events` maps a count of bytes sent by the
    host to what happens there: "text", "reset", "unplug", "unplug for good" or "hang".
    """

    def __init__(self, program, noise=0.0, events=None, seed=0):
        super().__init__(self._serve)
        self.program, self.noise = program, noise
        self.events = sorted((events or {}).items())
        self.sent = bytearray()
        self.received = bytearray()
        self.damaged = 0
        self._rng = np.random.default_rng(seed)
        self._state = "up"
        self._crashes = []

    def __exit__(self, *error):
        super().__exit__(*error)
        assert not self._crashes, self._crashes[0]

    def _serve(self, client):
        while self._state != "unplug for good":
            node = subprocess.Popen([self.program], bufsize=0, stdin=-1, stdout=-1, stderr=-1)
            try:
                event = self._pump(client, node)
            finally:
                if complaint := node.communicate()[1]:
                    self._crashes.append(complaint.decode())
            if event != "reset":
                return
            client.sendall(BOOT_TEXT)

    def _pump(self, client, node):
        while not self.stopped.is_set() and node.poll() is None:
            ready = select.select([client, node.stdout], [], [], 0.02)[0]
            if node.stdout in ready:
                data = os.read(node.stdout.fileno(), 4096)
                self.received += data
                client.sendall(self._damage(data))
            if client in ready:
                if not (data := client.recv(4096)):
                    break
                self.sent += data
                if self.events and len(self.sent) >= self.events[0][0]:
                    self._state = self.events.pop(0)[1]
                    if self._state == "text":
                        client.sendall(BOOT_TEXT)
                    elif self._state != "hang":
                        return self._state
                if self._state != "hang":
                    node.stdin.write(self._damage(data))
        return None

    def _damage(self, data):
        values = np.frombuffer(data, np.uint8).copy()
        dropped, flipped = self._rng.random((2, len(values))) < self.noise
        values[flipped] ^= 1 << self._rng.integers(8, size=flipped.sum(), dtype=np.uint8)
        self.damaged += int((dropped | flipped).sum())
        return values[~dropped].tobytes()
