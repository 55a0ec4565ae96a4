"""Just enough of HTTP/2 to open many streams at once, to reset them, and to upload within its windows."""

import socket

from harness.rig import require

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
DATA, HEADERS, RST_STREAM, SETTINGS, GOAWAY, WINDOW_UPDATE = 0, 1, 3, 4, 7, 8
END_STREAM, ACK, END_HEADERS = 1, 1, 4
INITIAL_WINDOW_SIZE = (4).to_bytes(2)
FIRST_WINDOW, MAX_FRAME = 65_535, 16_384
CANCEL = (8).to_bytes(4)
STATUS_200 = b"\x88"


def streams(
    path: str, count: int, *, resets: int, fields: dict[str, str] | None = None, window: int = FIRST_WINDOW
) -> bytes:
    """All that a new connection sends for `count` GETs, of which the first `resets` are cancelled."""
    line = {":method": "GET", ":scheme": "http", ":authority": "app.example", ":path": path}
    block = _block(line | (fields or {}))
    frames = [PREFACE, _frame(SETTINGS, 0, 0, INITIAL_WINDOW_SIZE + window.to_bytes(4))]
    for number in range(count):
        frames.append(_frame(HEADERS, END_STREAM | END_HEADERS, 2 * number + 1, block))
        if number < resets:
            frames.append(_frame(RST_STREAM, 0, 2 * number + 1, CANCEL))
    return b"".join(frames)


def await_answers(connection: socket.socket, count: int, resets: int) -> int:
    """Gives the number of streams that the server took. One may end a connection that resets too many."""
    awaited = {2 * number + 1 for number in range(resets, count)}
    with connection.makefile("rb") as frames:
        while awaited:
            head = frames.read(9)
            require(len(head) == 9, "an HTTP/2 connection was lost")
            payload = frames.read(int.from_bytes(head[:3]))
            kind, flags, stream = head[3], head[4], int.from_bytes(head[5:])
            if kind == GOAWAY:
                require(resets > 0, "a sound HTTP/2 connection was ended")
                return max(1, (int.from_bytes(payload[:4]) + 1) // 2)
            if kind == RST_STREAM or (kind in (DATA, HEADERS) and flags & END_STREAM):
                awaited.discard(stream)
    return count


def await_heads(connection: socket.socket, count: int) -> None:
    """Of answers whose bodies have no window."""
    with connection.makefile("rb") as frames:
        while count:
            head = frames.read(9)
            require(len(head) == 9 and head[3] != GOAWAY, "an HTTP/2 connection was lost")
            payload = frames.read(int.from_bytes(head[:3]))
            if head[3] == HEADERS:
                require(payload.startswith(STATUS_200), "an HTTP/2 request was refused")
                count -= 1


class Connection:
    """A client that keeps to the server's windows, and never opens its own."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._stream_window = FIRST_WINDOW
        self._credit = {0: FIRST_WINDOW}
        """By stream, what was granted less what was sent. A stream has `_stream_window` besides."""
        self._bodies: dict[int, bytes] = {}
        self._ended: set[int] = set()
        connection.sendall(PREFACE + _frame(SETTINGS, 0, 0, b""))

    def open(self, method: str, token: str, length: int = 0) -> int:
        stream = 2 * len(self._bodies) + 1
        self._credit[stream], self._bodies[stream] = 0, b""
        fields = {":method": method, ":scheme": "http", ":authority": "app.example", ":path": "/"}
        fields |= {"authorization": f"Bearer {token}", "content-length": str(length)}
        flags = END_HEADERS if length else END_HEADERS | END_STREAM
        self._socket.sendall(_frame(HEADERS, flags, stream, _block(fields)))
        return stream

    def send(self, stream: int, size: int, *, ends: bool = True) -> int:
        """Sends as many of `size` zeros as the windows allow, and gives their number."""
        room = max(0, min(size, self._credit[0], self._stream_window + self._credit[stream]))
        for start in range(0, room, MAX_FRAME):
            count = min(MAX_FRAME, room - start)
            flags = END_STREAM if ends and start + count == size else 0
            self._socket.sendall(_frame(DATA, flags, stream, bytes(count)))
        self._credit[0] -= room
        self._credit[stream] -= room
        return room

    def receive(self) -> None:
        """Waits for one frame."""
        head = self._read(9)
        payload = self._read(int.from_bytes(head[:3]))
        kind, flags, stream = head[3], head[4], int.from_bytes(head[5:])
        require(kind not in (GOAWAY, RST_STREAM), "an HTTP/2 stream was ended early")
        if kind == WINDOW_UPDATE:
            self._credit[stream] += int.from_bytes(payload)
        elif kind == SETTINGS and not flags & ACK:
            settings = {payload[at : at + 2]: payload[at + 2 : at + 6] for at in range(0, len(payload), 6)}
            if window := settings.get(INITIAL_WINDOW_SIZE):
                self._stream_window = int.from_bytes(window)
            self._socket.sendall(_frame(SETTINGS, ACK, 0, b""))
        elif kind == DATA:
            self._bodies[stream] += payload
        if kind in (DATA, HEADERS) and flags & END_STREAM:
            self._ended.add(stream)

    def answer(self, stream: int) -> bytes:
        """Waits for its whole body."""
        while stream not in self._ended:
            self.receive()
        return self._bodies[stream]

    def _read(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            more = self._socket.recv(count - len(data))
            require(bool(more), "an HTTP/2 connection was lost")
            data += more
        return data


def _block(fields: dict[str, str]) -> bytes:
    return b"".join(b"\0" + _string(name) + _string(value) for name, value in fields.items())


def _frame(kind: int, flags: int, stream: int, payload: bytes) -> bytes:
    return len(payload).to_bytes(3) + bytes([kind, flags]) + stream.to_bytes(4) + payload


def _string(text: str) -> bytes:
    """As HPACK has it, with no Huffman code."""
    length, rest = [min(len(text), 127)], len(text) - 127
    while rest >= 128:
        length.append(rest % 128 + 128)
        rest //= 128
    return bytes(length + [rest] * (rest >= 0)) + text.encode()
