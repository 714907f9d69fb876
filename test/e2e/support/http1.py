"""An HTTP/1 connection with the methods of an HTTP/2 stream."""

from .wire import CHUNKED, chunk, request, response


class Http1Stream:
    def __init__(self, wire):
        self.wire, self.trailers, self.is_head = wire, [], False

    def _framing(self, headers, ends):
        self._chunks = not ends and not any(line.startswith("content-length") for line in headers)
        return [*headers, *[CHUNKED] * self._chunks]

    def send_request(self, method="GET", target="/", headers=(), ends=False):
        self.is_head = method == "HEAD"
        self.wire.send(request(method, target, self._framing(headers, ends)))
        return self

    def send_response(self, status=200, headers=(), ends=False):
        if (
            ends
            and status not in (204, 304)
            and not any(line.startswith("content-length") for line in headers)
        ):
            headers = [*headers, "content-length: 0"]
        self.wire.send(response(status, self._framing(headers, ends or status < 200), body=None))
        return self

    def send_data(self, data):
        self.wire.send(chunk(data) if self._chunks else data)
        return self

    def end(self, trailers=()):
        if self._chunks:
            self.wire.send("".join(f"{line}\r\n" for line in ("0", *trailers, "")).encode())
        return self

    def abort(self, code=None):
        self.wire.reset()

    def read_head(self):
        head = self.wire.read_head()
        is_bodiless = self.is_head or head.start.split(" ")[1] in ("204", "304")
        self._left = None if head["Transfer-Encoding"] else int(head["Content-Length"] or 0)
        if is_bodiless:
            self._left = 0
        return head

    def read_data(self):
        if self._left is not None:
            data = self.wire.read(min(self._left, 1 << 16))
            self._left -= len(data)
        elif not (data := self.wire.read_chunk()):
            self.trailers = list(iter(self.wire.read_line, ""))
        return data

    def read_message(self):
        message = self.read_head()
        message.body, message.trailers = b"".join(iter(self.read_data, b"")), self.trailers
        return message
