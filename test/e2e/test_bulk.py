"""The ends of transfers that are large enough to be spliced."""

import os
import threading

from support.waiting import wait_until
from support.wire import CHUNKED, request, response

TCP = {"protocol": "tcp"}


def test_bytes_after_a_large_response_never_answer_the_next_request(lb, origin):
    body = os.urandom(8_000_000)
    client = lb.connect().send(request() * 2)
    server = origin.accept()
    server.read_message()
    threading.Thread(target=server.send, args=[response(body=body) + response(body=b"forged")]).start()
    assert client.read_message().body == body

    origin.accept().answer(body=b"real")

    assert client.read_message().body == b"real"


def test_the_reset_of_a_client_that_is_not_being_read_is_noticed(origin, balancer):
    lb = balancer([origin], listener=TCP)
    client = lb.connect()
    assert client.send_until_blocked(1 << 30) < 1 << 30

    client.reset()

    lb.wait_for_metric("connections", 0)
    assert lb.metric("backend_failures_total") == 0


def test_a_large_upload_ends_where_the_next_request_begins(origin, balancer):
    lb = balancer([origin], log={"access": "access.txt"})
    body, client = os.urandom(8_000_000), lb.connect()
    upload = request("POST", headers=[f"Content-Length: {len(body)}"]) + body
    threading.Thread(target=client.send, args=[upload + request(target="/next")]).start()
    server = origin.accept()

    assert server.read_message().body == body and server.is_silent(0.1)
    server.send(response())
    assert "/next" in server.read_message().start
    wait_until(lambda: f'"bytes_in":{len(body)}' in (lb.directory / "access.txt").read_text(), "the log line")


def test_a_large_upload_that_is_partly_sent_goes_to_no_other_backend(backend, balancer):
    first, second = backend(manual=True), backend()
    lb = balancer([first, second], balance="first")
    client = lb.connect().send(request("PUT", headers=[f"Content-Length: {1 << 30}"]))
    server = first.accept()
    client.send_until_blocked(1 << 30)

    server.reset()

    assert client.read_message().status == 502 and not second.requests


def test_rapid_pieces_all_arrive_and_the_last_needs_no_other_to_push_it(lb, origin):
    client = lb.connect().send(request())
    server = origin.accept()
    server.answer(headers=[CHUNKED], body=None)
    client.read_head()

    for number in range(2000):
        server.send(b"5\r\n%05d\r\n" % number)
    received = b""
    while not received.endswith(b"01999"):
        received += client.read_chunk()

    assert received == b"".join(b"%05d" % number for number in range(2000))
