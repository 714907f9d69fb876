"""HTTP/2 as bytes, for what no library would send."""

import hpack

DATA, HEADERS, PRIORITY, RST_STREAM, SETTINGS = range(5)
PUSH_PROMISE, PING, GOAWAY, WINDOW_UPDATE, CONTINUATION = range(5, 10)
END_STREAM, ACK, END_HEADERS, PADDED = 1, 1, 4, 8
WHOLE = END_STREAM | END_HEADERS
NO_ERROR, PROTOCOL_ERROR, INTERNAL_ERROR, FLOW_CONTROL_ERROR, STREAM_CLOSED = 0, 1, 2, 3, 5
FRAME_SIZE_ERROR, REFUSED_STREAM, CANCEL, COMPRESSION_ERROR, ENHANCE_YOUR_CALM = 6, 7, 8, 9, 11
HEADER_TABLE_SIZE, ENABLE_PUSH, MAX_CONCURRENT_STREAMS, INITIAL_WINDOW_SIZE, MAX_FRAME_SIZE = range(1, 6)
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"


def frame(kind, stream, payload=b"", flags=0):
    return len(payload).to_bytes(3, "big") + bytes([kind, flags]) + stream.to_bytes(4, "big") + payload


def number(kind, stream, value):
    return frame(kind, stream, value.to_bytes(4, "big"))


def setting(name, value):
    return frame(SETTINGS, 0, name.to_bytes(2, "big") + value.to_bytes(4, "big"))


def block(*lines):
    """It leaves the peer's table as it is."""
    fields = (hpack.NeverIndexedHeaderTuple(*line.split(" ", 1)) for line in lines)
    return hpack.Encoder().encode(list(fields), huffman=False)


def read_frame(wire):
    head = wire.read(9)
    return head[3], int.from_bytes(head[5:], "big"), head[4], wire.read(int.from_bytes(head[:3], "big"))


def read_until(wire, *kinds):
    while (received := read_frame(wire))[0] not in kinds:
        pass
    return received


def read_error(wire):
    kind, _, _, payload = read_until(wire, GOAWAY, RST_STREAM)
    return kind, int.from_bytes(payload[4:8] if kind == GOAWAY else payload, "big")
