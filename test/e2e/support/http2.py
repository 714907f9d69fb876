"""Either end of an HTTP/2 connection, by python3-h2."""

import collections

import h2.config
import h2.connection
import h2.events
from h2.settings import SettingCodes, Settings

from .wire import Closed, Message


class Reset(Closed):
    def __init__(self, code):
        super().__init__(f"reset with {code!r}")
        self.code = code


class Http2:
    def __init__(self, wire, is_client, settings=None, window=1 << 30):
        self.wire, self.goaways = wire, []
        self.h2 = h2.connection.H2Connection(h2.config.H2Configuration(
            client_side=is_client, validate_outbound_headers=False, normalize_outbound_headers=False,
            validate_inbound_headers=True, normalize_inbound_headers=False))
        self._events = collections.defaultdict(collections.deque)
        self._arrivals = collections.deque()
        if (code := SettingCodes.MAX_HEADER_LIST_SIZE) in (settings or {}):  # Must be in the first frame.
            self.h2.local_settings = Settings(client=is_client, initial_values={code: settings[code]})
        self.h2.initiate_connection()
        if window:
            self.h2.increment_flow_control_window(window)
        if settings:
            self.h2.update_settings(settings)
        self.flush()

    def flush(self):
        self.wire.send(self.h2.data_to_send())

    def pump(self):
        """Reads one frame."""
        head = self.wire.read(24 if self.h2.incoming_buffer._preamble_len else 9)
        frame = head + (self.wire.read(int.from_bytes(head[:3], "big")) if len(head) == 9 else b"")
        if len(head) == 9 and head[3] == 7:  # h2 would take a GOAWAY as the end of all streams.
            self.goaways.append((int.from_bytes(frame[9:13], "big"), int.from_bytes(frame[13:17], "big")))
            return
        for event in self.h2.receive_data(frame):
            if isinstance(event, h2.events.RequestReceived):
                self._arrivals.append(event.stream_id)
            if not isinstance(event, h2.events.WindowUpdated):
                self._events[getattr(event, "stream_id", 0)].append(event)
        self.flush()

    def open(self):
        return Stream(self, self.h2.get_next_available_stream_id())

    def accept(self):
        while not self._arrivals:
            self.pump()
        return Stream(self, self._arrivals.popleft())

    def next_event(self, stream_id):
        while not self._events[stream_id]:
            self.pump()
        event = self._events[stream_id].popleft()
        if isinstance(event, h2.events.StreamReset):
            raise Reset(event.error_code)
        return event

    def get(self, target="/", headers=()):
        return self.open().send_request("GET", target, headers, ends=True)

    def send_goaway(self, last_stream):
        self.wire.send(b"\0\0\x08\x07\0\0\0\0\0" + last_stream.to_bytes(4, "big") + bytes(4))


def _fields(lines):
    return [(name.lower(), value) for name, _, value in (line.partition(": ") for line in lines)]


def _lines(fields):
    return [f"{name.decode()}: {value.decode('latin-1')}" for name, value in fields]


class Stream:
    """One request and its response. `Http1Stream` has the same methods."""

    def __init__(self, connection, stream_id):
        self.connection, self.id, self.h2, self.trailers = connection, stream_id, connection.h2, []

    def send_fields(self, fields, ends=False):
        self.h2.send_headers(self.id, fields, end_stream=ends)
        self.connection.flush()
        return self

    def send_request(self, method="GET", target="/", headers=(), ends=False):
        start = [(":method", method), (":scheme", "http"), (":authority", "site.test"), (":path", target)]
        return self.send_fields(start + _fields(headers), ends)

    def send_response(self, status=200, headers=(), ends=False):
        return self.send_fields([(":status", str(status)), *_fields(headers)], ends)

    def send_data(self, data):
        data = memoryview(data)
        while data:
            while not (room := min(self.h2.local_flow_control_window(self.id), 16384)):
                self.connection.pump()
                for event in self.connection._events[self.id]:
                    if isinstance(event, h2.events.StreamReset):
                        raise Reset(event.error_code)
            self.h2.send_data(self.id, bytes(data[:room]))
            self.connection.flush()
            data = data[room:]
        return self

    def end(self, trailers=()):
        if trailers:
            return self.send_fields(_fields(trailers), ends=True)
        self.h2.end_stream(self.id)
        self.connection.flush()
        return self

    def abort(self, code=8):
        self.h2.reset_stream(self.id, code)
        self.connection.flush()

    def read_head(self):
        fields = self.connection.next_event(self.id).headers
        pseudo = {name.decode(): value.decode() for name, value in fields if name.startswith(b":")}
        lines = _lines(field for field in fields if not field[0].startswith(b":"))
        if ":status" in pseudo:
            return Message(f"HTTP/2 {pseudo[':status']}", lines)
        return Message(
            f"{pseudo[':method']} {pseudo[':path']} HTTP/2", [f"host: {pseudo[':authority']}", *lines]
        )

    def read_data(self):
        """Empty at the end."""
        while not isinstance(event := self.connection.next_event(self.id), h2.events.StreamEnded):
            if isinstance(event, h2.events.TrailersReceived):
                self.trailers = _lines(event.headers)
            elif event.data:
                self.h2.acknowledge_received_data(event.flow_controlled_length, self.id)
                self.connection.flush()
                return event.data
        return b""

    def read_message(self):
        message = self.read_head()
        message.body, message.trailers = b"".join(iter(self.read_data, b"")), self.trailers
        return message

    def answer(self, status=200, body=b"ok"):
        received = self.read_message()
        self.send_response(status).send_data(body).end()
        return received
