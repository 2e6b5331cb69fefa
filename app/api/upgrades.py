"""Makes uvicorn decline an offer of another protocol, and still read the request's body.

Java's HttpClient and `curl --http2` offer `Upgrade: h2c` with their first request. A server may
ignore that (RFC 9110, section 7.8), but httptools stops at the end of such a head, and uvicorn then
drops the body. Its other parser, h11, is right, but is written in Python and costs throughput. So
the head is parsed a second time, without the offer.

uvicorn's class is changed in place, because `uvicorn app.main:app` chooses it before it imports
this package. WebSockets stay as uvicorn has them, for any other application in the process.
"""

import httptools
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from app.api.errors import problem_of, respond
from app.schemas.problems import Refusal

# httptools parses no longer one, and uvicorn would only call the request invalid.
_LONGEST_URL = 65_535
_is_websocket = HttpToolsProtocol._should_upgrade


def decline_in_uvicorn() -> None:
    """Patches uvicorn to decline an upgrade to another protocol, and still read the body."""
    # uvicorn starts no request for a head of which `_should_upgrade` is true.
    HttpToolsProtocol._should_upgrade = _offers_upgrade  # type: ignore[method-assign]
    HttpToolsProtocol.data_received = _data_received  # type: ignore[method-assign]


def _offers_upgrade(self: HttpToolsProtocol) -> bool:
    return any(name == b"upgrade" for name, _ in self.headers)


def _data_received(self: HttpToolsProtocol, data: bytes) -> None:
    self._unset_keepalive_if_required()
    while data:
        try:
            self.parser.feed_data(data)
            return
        except httptools.HttpParserError:
            if len(getattr(self, "url", b"")) > _LONGEST_URL:
                _refuse_long_url(self)
                return
            message = "Invalid HTTP request received."
            self.logger.warning(message)
            self.send_400_response(message)
            return
        except httptools.HttpParserUpgrade as upgrade:
            if _is_websocket(self):
                self.handle_websocket_upgrade()
                return
            if not _offers_upgrade(self):
                return  # CONNECT, which the application refuses.
            data = _head_without_offer(self) + data[upgrade.args[0] :]
            self.parser = httptools.HttpRequestParser(self)
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # As uvicorn does.


def _refuse_long_url(protocol: HttpToolsProtocol) -> None:
    message = f"The limit is {_LONGEST_URL:,} bytes in a URL. Send the fields in a multipart form."
    response = respond(problem_of(Refusal.on("url", message, "url_too_long")))
    fields = b"".join(b"%s: %s\r\n" % field for field in response.raw_headers)
    head = STATUS_LINE[response.status_code] + fields + b"connection: close\r\n\r\n"
    protocol.transport.write(head + response.body)
    protocol.transport.close()


def _head_without_offer(protocol: HttpToolsProtocol) -> bytes:
    method, version = protocol.parser.get_method(), protocol.parser.get_http_version().encode()
    fields = (b"%s: %s\r\n" % field for field in protocol.headers if field[0] != b"upgrade")
    return b"%s %s HTTP/%s\r\n%s\r\n" % (method, protocol.url, version, b"".join(fields))
