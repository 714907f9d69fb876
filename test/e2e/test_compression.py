"""Compressed responses."""

import gzip
import random
import zlib

import brotli
import pytest
import zstandard
from selenium.webdriver.common.by import By

from support.http2 import Http2
from support.servers import VERSIONS, curl, flawless_load
from support.wire import CHUNKED, LAST_CHUNK, chunk, request, response

DECODERS = {
    "gzip": lambda: zlib.decompressobj(31).decompress,
    "br": lambda: brotli.Decompressor().process,
    "zstd": lambda: zstandard.ZstdDecompressor().decompressobj().decompress,
}
GZIP, HTML = "Accept-Encoding: gzip", "Content-Type: text/html"
TEXT = b"word " * 400
ON = {"compress": True}


def prose(size):
    return random.Random(size).randbytes(size // 2).hex().encode()


@pytest.mark.parametrize("encoding", DECODERS)
@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("protocol", ["http1", "http2"])
def test_curl_decodes_it(nginx, balancer, encoding, version, protocol):
    app = nginx(http2=protocol == "http2")
    lb = balancer([app], protocol=protocol, listener=ON)
    for text in TEXT, prose(3_000_000):
        (app.directory / "a.html").write_bytes(text)
        reply = curl(lb.url + "files/a.html", version, "--compressed", "-H", f"Accept-Encoding: {encoding}")
        assert (reply["Content-Encoding"], reply["Vary"], reply["Content-Length"]) == (
            encoding,
            "Accept-Encoding",
            None,
        )
        assert reply.body == text


@pytest.mark.parametrize("encoding", DECODERS)
def test_chromium_decodes_it(nginx, balancer, chromium, encoding):
    app = nginx()
    (app.directory / "a.html").write_bytes(b"<!--" + prose(400_000) + b"--><h1>The end</h1>")
    lb = balancer([app], listener={"compress": {"encodings": [encoding]}})

    chromium.get(lb.url + "files/a.html")

    assert chromium.find_element(By.TAG_NAME, "h1").text == "The end"
    timing = chromium.execute_script("return performance.getEntriesByType('navigation')[0].toJSON()")
    assert timing["encodedBodySize"] < 0.7 * timing["decodedBodySize"]
    chromium.get("about:blank")


def test_validators_ranges_and_head_stay_right(nginx, balancer):
    app = nginx()
    (app.directory / "a.html").write_bytes(TEXT)
    lb = balancer([app], listener=ON)
    client = lb.connect()

    def ask(*headers, method="GET", has_body=True):
        client.send(request(method, "/files/a.html", headers))
        return client.read_message() if has_body else client.read_head()

    plain, packed, head = ask(), ask(GZIP), ask(GZIP, method="HEAD", has_body=False)
    assert (plain.body, plain["Vary"], plain["Accept-Ranges"]) == (TEXT, "Accept-Encoding", "bytes")
    for each in packed, head:
        assert (each["ETag"], each["Content-Encoding"]) == ("W/" + plain["ETag"], "gzip")
        assert each["Accept-Ranges"] is each["Content-Length"] is None
    for each in plain, packed:
        same = ask(GZIP, f"If-None-Match: {each['ETag']}", has_body=False)
        assert (same.status, same["ETag"], same["Vary"], same["Content-Encoding"]) == (
            304,
            each["ETag"],
            "Accept-Encoding",
            None,
        )
    part = ask(GZIP, "Range: bytes=0-999")
    assert (part.status, part.body, part["ETag"]) == (206, TEXT[:1000], plain["ETag"])
    assert gzip.decompress(ask(GZIP, "Range: bytes=5-", f"If-Range: {packed['ETag']}").body) == TEXT


@pytest.mark.parametrize(
    "target, headers, body",
    [
        ("/", [HTML, "Content-Encoding: br"], TEXT),
        ("/", [HTML, "Cache-Control: public, No-Transform"], TEXT),
        ("/", ["Content-Type: image/png"], TEXT),
        ("/", ["Content-Type: text/event-stream"], TEXT),
        ("/", [], TEXT),
        ("/", [HTML], b"short"),
        ("/off", [HTML], TEXT),
    ],
    ids=range(7),
)
def test_some_responses_stay_as_they_are(origin, balancer, target, headers, body):
    lb = balancer([origin], listener={**ON, "route": [{"path": "/off", "compress": False}]})
    client = lb.connect().send(request(target=target, headers=[GZIP]))
    origin.accept().answer(headers=headers, body=body)
    reply = client.read_message()
    assert (reply.body, reply["Vary"]) == (body, None)


@pytest.mark.parametrize("encoding", DECODERS)
def test_each_piece_of_a_stream_arrives_before_the_next(origin, balancer, encoding):
    lb = balancer([origin], listener={"compress": {"types": ["text/event-stream"]}})
    client = lb.connect().send(request(headers=[f"Accept-Encoding: {encoding}"]))
    server = origin.accept()
    server.answer(headers=["Content-Type: text/event-stream", "Vary: Origin", CHUNKED], body=None)
    assert client.read_head().values("Vary") == ["Origin", "Accept-Encoding"]

    decode = DECODERS[encoding]()
    for event in b"data: 1\n\n", b"data: 2\n\n":
        server.send(chunk(event))
        assert decode(client.read_chunk()) == event
    server.send(b"0\r\nSum: 1\r\n\r\n")
    assert decode(b"".join(iter(client.read_chunk, b""))) == b"" and client.read_line() == "Sum: 1"


def test_a_body_of_known_length_is_not_held_back_either(origin, balancer):
    client = balancer([origin], listener=ON).connect().send(request(headers=[GZIP]))
    server = origin.accept()
    server.answer(headers=[HTML, f"Content-Length: {2 * len(TEXT)}"], body=None)
    client.read_head()

    decode = DECODERS["gzip"]()
    for _ in range(2):
        server.send(TEXT)
        assert decode(client.read_chunk()) == TEXT
    assert client.read_chunk() == b""


def test_a_cut_response_looks_cut_and_a_whole_one_outlasts_its_connection(origin, balancer):
    lb = balancer([origin], listener=ON)
    text = prose(300_000)
    for ending in LAST_CHUNK, b"":
        client = lb.connect().send(request(headers=[GZIP, "Connection: close"]))
        server = origin.accept()
        server.read_message()
        server.send(response(headers=[HTML, CHUNKED], body=None) + chunk(text) + ending).close()
        if ending:
            assert gzip.decompress(client.read_message().body) == text
        else:
            assert not client.read_to_end(or_reset=True).endswith(b"\r\n" + LAST_CHUNK)


def test_a_client_that_does_not_read_holds_the_backend_back(origin, balancer):
    lb = balancer([origin], listener=ON)
    client = lb.connect().send(request(headers=[GZIP]))
    server = origin.accept()
    server.answer(headers=[HTML, f"Content-Length: {1 << 40}"], body=None)
    server.socket.settimeout(2)
    block = random.Random(1).randbytes(1 << 20)

    with pytest.raises(TimeoutError):
        for _ in range(100):
            server.send(block)

    client.reset()
    lb.wait_for_metric("backend_in_flight", 0)


def test_many_streams_and_reloads_lose_nothing(nginx, balancer):
    app = nginx()
    (app.directory / "a.html").write_bytes(text := prose(200_000))
    lb = balancer([app], listener=ON)
    client = Http2(lb.connect(), is_client=True)

    with flawless_load(lb, connections=2):
        streams = [client.get("/files/a.html", ["accept-encoding: gzip"]) for _ in range(30)]
        streams.pop().abort()
        assert lb.reload()
        assert all(gzip.decompress(stream.read_message().body) == text for stream in streams)


def test_our_own_responses_are_compressed_too(backend, balancer):
    lb = balancer([backend()], listener={**ON, "route": [{"respond": {"body": TEXT.decode()}}]})
    assert gzip.decompress(lb.ask(headers=[GZIP]).body) == TEXT == lb.ask().body
