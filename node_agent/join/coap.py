"""CoAP and OSCORE as bytes, through aiocoap's codec. Nothing here has a socket or a clock."""

from typing import Any

from aiocoap import Message, Type, oscore

from node_agent.wire import WireError
from node_agent.wire.common import take

_HEADER_SIZE, _TOKEN_LENGTH = 4, 0x0F
_EXTENDED = 13  # as a token's length, it says that one more byte gives the rest (RFC 8974)
_REGISTRAR_ID = b"JRC"

Request = Any  # what binds a response to its request


class Rejected(Exception):
    """OSCORE refuses a message. `cause` is the word for the log."""

    def __init__(self, cause: str) -> None:
        self.cause = cause


def parse(data: bytes) -> Message:
    """Read a message. aiocoap knows no extended token, so the token is read here."""
    header = take(data, 0, _HEADER_SIZE, "coap", "the header")
    size, at = header[0] & _TOKEN_LENGTH, _HEADER_SIZE
    if size > _EXTENDED:
        raise WireError("coap", 0, "the token is too long")
    if size == _EXTENDED:
        size, at = size + take(data, at, 1, "coap", "the token's length")[0], at + 1
    token = take(data, at, size, "coap", "the token")
    try:
        message = Message.decode(
            bytes([header[0] - (header[0] & _TOKEN_LENGTH)]) + header[1:] + data[at + size :]
        )
    except Exception:  # each type of option fails in its own way
        raise WireError("coap", 0, "the version or an option is wrong") from None
    message.token = token
    return message


def emit(message: Message, type: Type, id: int, token: bytes) -> bytes:
    """A message's bytes, with this type, Message ID and token."""
    message.mtype, message.mid, message.token = type, id, b""
    data: bytes = message.encode()
    size = min(len(token), _EXTENDED)
    more = bytes([len(token) - size]) if size == _EXTENDED else b""
    return bytes([data[0] | size]) + data[1:_HEADER_SIZE] + more + token + data[_HEADER_SIZE:]


def relayed(message: Message) -> Message:
    """A received OSCORE message to send on, without the options that were for the proxy."""
    return Message(code=message.code, oscore=message.opt.oscore, payload=message.payload)


def pledge_of(request: Message) -> bytes:
    """The pledge identifier, which a request has as its kid context (7.3). May be `Rejected`."""
    try:
        return bytes(oscore.verify_start(request)[oscore.COSE_KID_CONTEXT])
    except Exception:
        raise Rejected("malformed") from None


class SecurityContext(oscore.CanProtect, oscore.CanUnprotect, oscore.SecurityContextUtils):  # type: ignore[misc]
    """An OSCORE context in memory, with the default algorithms and replay window."""

    echo_recovery = None

    def __init__(
        self,
        secret: bytes,
        sender_id: bytes,
        recipient_id: bytes,
        id_context: bytes | None,
        salt: bytes = b"",
    ) -> None:
        self.alg_aead = oscore.AES_CCM_16_64_128()
        self.hashfun = oscore.hashfunctions["sha256"]
        self.sender_id, self.recipient_id, self.id_context = sender_id, recipient_id, id_context
        self.derive_keys(salt, secret)
        self.sender_sequence_number = 0
        self.recipient_replay_window = oscore.ReplayWindow(oscore.DEFAULT_WINDOWSIZE, lambda: None)
        self.recipient_replay_window.initialize_empty()

    @staticmethod
    def of_pledge(psk: bytes, pledge: bytes) -> "SecurityContext":
        """A pledge's end of its context (7.3)."""
        return SecurityContext(psk, b"", _REGISTRAR_ID, pledge)

    @staticmethod
    def of_registrar(psk: bytes, pledge: bytes) -> "SecurityContext":
        """The registrar's end."""
        return SecurityContext(psk, _REGISTRAR_ID, b"", pledge)

    def post_seqnoincrease(self) -> None:
        """There is no file to update."""

    def open(self, message: Message, request: Request = None) -> tuple[Message, Request]:
        """Verify and decrypt a request, or the response to `request`. May raise `Rejected`."""
        try:
            inner, request = self.unprotect(message, request)
        except oscore.ReplayError:
            raise Rejected("replay") from None
        except oscore.DecodeError:
            raise Rejected("malformed") from None
        except oscore.ProtectionInvalid:
            raise Rejected("key") from None
        except Exception:  # aiocoap takes some fields on trust
            raise Rejected("malformed") from None
        return inner, request
