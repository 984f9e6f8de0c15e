"""Puts TLS and SASL PLAIN in front of a broker that has neither. Prints its own address.

It rewrites the broker's port in replies, so that clients never go round it.
"""

import asyncio
import contextlib
import ssl
import struct
import sys

SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE = 17, 18, 36
HOST, PORT = sys.argv[1].rsplit(":", 1)
LOGIN = b"\0eligd\0right-password"


async def read(reader):
    (length,) = struct.unpack(">i", await reader.readexactly(4))
    return await reader.readexactly(length)


def write(writer, frame):
    writer.write(struct.pack(">i", len(frame)) + frame)


def with_sasl(reply):
    """Adds the two SASL calls to an ApiVersions reply."""
    head, (error,) = reply[:6], struct.unpack_from(">h", reply, 4)
    if error:
        return reply
    calls = [
        struct.pack(">hhh", SASL_HANDSHAKE, 0, 1),
        struct.pack(">hhh", SASL_AUTHENTICATE, 0, 0),
    ]
    (count,) = struct.unpack_from(">i", reply, 6)
    if 0 < count < 200:
        return head + struct.pack(">i", count + 2) + b"".join(calls) + reply[10:]
    return (
        head
        + bytes([reply[6] + 2])
        + b"".join(call + b"\0" for call in calls)
        + reply[7:]
    )


async def log_in(client, to_client, broker, to_broker):
    while True:
        request = await read(client)
        (call,), correlation = struct.unpack_from(">h", request), request[4:8]
        if call == API_VERSIONS:
            write(to_broker, request)
            write(to_client, with_sasl(await read(broker)))
        elif call == SASL_HANDSHAKE:
            write(to_client, correlation + struct.pack(">hih", 0, 1, 5) + b"PLAIN")
        else:
            known = call == SASL_AUTHENTICATE and request.endswith(LOGIN)
            write(
                to_client, correlation + struct.pack(">hhi", 0 if known else 58, -1, 0)
            )
            await to_client.drain()
            return known


async def relay(reader, writer, rewrite):
    while True:
        write(writer, rewrite(await read(reader)))
        await writer.drain()


async def serve(client, to_client):
    def address(port):
        return HOST.encode() + struct.pack(">i", port)

    own = address(to_client.get_extra_info("sockname")[1])
    broker, to_broker = await asyncio.open_connection(HOST, int(PORT))
    with contextlib.suppress(OSError, asyncio.IncompleteReadError):
        if await log_in(client, to_client, broker, to_broker):
            await asyncio.gather(
                relay(client, to_broker, lambda frame: frame),
                relay(
                    broker,
                    to_client,
                    lambda frame: frame.replace(address(int(PORT)), own),
                ),
            )
    to_client.close()
    to_broker.close()


async def main():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("cert.pem", "key.pem")
    server = await asyncio.start_server(serve, "127.0.0.1", 0, ssl=context)
    print(f"127.0.0.1:{server.sockets[0].getsockname()[1]}", flush=True)
    await server.serve_forever()


asyncio.run(main())
