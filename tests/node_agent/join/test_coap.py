"""Our use of aiocoap and cbor2, against the test vectors of RFC 8613, Appendix C."""

import contextlib

import pytest
from aiocoap import CON, POST, Message
from hypothesis import given, settings
from hypothesis import strategies as st

from node_agent.join import coap, objects
from node_agent.join.coap import Rejected, SecurityContext
from node_agent.mac.security import SecuritySettings
from node_agent.wire import WireError
from tests.keys import KEYS

h = bytes.fromhex
SECRET, SALT = h("0102030405060708090a0b0c0d0e0f10"), h("9e7ca92223786340")
HOST = "396c6f63616c686f7374"
# The client's id, the ID context and the salt, with the protected request.
REQUESTS = {
    "C.4": (b"", None, SALT, f"44025d1f00003974{HOST}620914ff612f1092f1776f1c1668b3825e"),
    "C.5": (b"\0", None, b"", f"440271c30000b932{HOST}63091400ff4ed339a5a379b0b8bc731fffb0"),
    "C.6": (
        *(b"", h("37cbf3210017a2d3"), SALT),
        f"44022f8eef9bbf7a{HOST}6b19140837cbf3210017a2d3ff72cd7273fd331ac45cffbe55c3",
    ),
}
C7 = h("64445d1f0000397490ffdbaad1e9a7e7b2a813d3c31524378303cdafae119106")
C8 = h("64445d1f00003974920100ff4d4c13669384b67354b2b6175ff4b8658c666a6cf88e")
GET, CONTENT = 1, 0x45


def ends(name):
    client, context, salt, _ = REQUESTS[name]
    return (
        SecurityContext(SECRET, *ids, context, salt) for ids in ((client, b"\1"), (b"\1", client))
    )


def protected(name, client):
    client.sender_sequence_number = 20
    message, binding = client.protect(Message(code=GET, uri_host="localhost", uri_path=("tv1",)))
    return emitted_like(h(REQUESTS[name][-1]), message), binding


def emitted_like(vector, message):
    model = coap.parse(vector)
    return coap.emit(message, model.mtype, model.mid, model.token)


@pytest.mark.parametrize("name", REQUESTS)
def test_a_request_is_the_rfcs_and_is_taken_once(name):
    client, server = ends(name)
    data, _ = protected(name, client)
    assert data == h(REQUESTS[name][-1])
    request, _ = server.open(coap.parse(data))
    assert (request.code, request.opt.uri_path) == (GET, ("tv1",))
    with pytest.raises(Rejected) as refusal:
        server.open(coap.parse(data))
    assert refusal.value.cause == "replay"


def test_the_responses_are_the_rfcs():
    """The first reuses the request's nonce, and a second has a Partial IV."""
    client, server = ends("C.4")
    data, asked = protected("C.4", client)
    _, binding = server.open(coap.parse(data))
    for vector in C7, C8:
        message, _ = server.protect(Message(code=CONTENT, payload=b"Hello World!"), binding)
        assert emitted_like(vector, message) == vector
        assert client.open(coap.parse(vector), asked)[0].payload == b"Hello World!"


@pytest.mark.parametrize(("size", "head"), [(8, "48"), (12, "4c"), (13, "4d"), (40, "4d")])
def test_a_token_of_13_bytes_or_more_has_a_byte_for_its_length(size, head):
    token = bytes(range(size))
    data = coap.emit(Message(code=POST, payload=b"x"), CON, 7, token)
    more = bytes([size - 13]) if size >= 13 else b""
    assert data == h(f"{head}020007") + more + token + b"\xffx"
    assert coap.parse(data).token == token


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(0, 43), st.binary(max_size=4), st.integers(0, 3))
def test_an_altered_request_raises_only_our_two_errors(at, new, removed):
    data = h(REQUESTS["C.6"][-1])
    _, server = ends("C.6")
    with contextlib.suppress(WireError, Rejected):
        message = coap.parse(data[:at] + new + data[at + removed :])
        coap.pledge_of(message)
        assert server.open(message)[0].opt.uri_path == ("tv1",)


def test_the_cbor_objects_have_the_labels_and_key_usages_of_rfc9031():
    assert objects.join_request(0xCAFE) == h("a1 05 42cafe")
    configuration = h(f"a1 02 86 01 06 50{KEYS['k1']} 02 0c 50{KEYS['k2']}")
    assert objects.configuration(SecuritySettings(**KEYS)) == configuration
    assert objects.keys_in(configuration) == SecuritySettings(**KEYS)
    for unusable in b"", b"\1", h("a1 02 01"), h(f"a1 02 82 01 50{KEYS['k1']}"):
        assert objects.keys_in(unusable) is None


@pytest.mark.parametrize(
    ("asked", "objection"),
    [("a1 05 42cafe", None), ("a1 05 42beef", "83 00 05 42beef"), ("ff", "83 01 05 f6")],
)
def test_the_registrar_objects_to_another_network_and_to_a_malformed_request(asked, objection):
    assert objects.objection(h(asked), 0xCAFE) == (objection and h(objection))
