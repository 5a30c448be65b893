"""Carries the agent's connections from a unix socket to a server's port on loopback, or a Lambda
runtime's connections from a port on loopback to the agent's unix socket.

It runs in a container of its own, whose network the server's container joins. It is in Python
because only netlink can close the port to other containers with no tool in the image.

Usage: relay.py SOCKET PORT closed|open server|agent, where the last is whom it connects to. It prints
`ready` once the function may start. It looks for a server once it has read a line, and prints
`ports N...` whenever the server is found to listen elsewhere.
"""

from __future__ import annotations

import errno
import os
import resource
import select
import socket
import struct
import sys
import time

NOBODY = 65534
PROBE_SECONDS = 0.005
PROBES_PER_REPORT = 50
# The first connections get large buffers, which make big bodies fast. All others get small ones, so
# that a thousand whose readers have stalled still fit in the relay's memory. The kernel doubles a
# socket's buffers, and charges them to this container.
LARGE_CONNECTIONS = 64
LARGE_BUFFER_BYTES = 192 * 1024
SMALL_BUFFER_BYTES = 12 * 1024

Address = tuple[socket.AddressFamily, str]


def close_port_to_others(port: int) -> None:
    """As `ip rule add ipproto tcp sport PORT blackhole`. Loopback is routed before any rule."""
    new_rule, request_create_ack, blackhole = 32, 0x405, 6
    priority, protocol, source_ports = 6, 22, 23
    for family in socket.AF_INET, socket.AF_INET6:
        rule = struct.pack("=B6xBI", family, blackhole, 0)
        rule += struct.pack("=HHI", 8, priority, 100)
        rule += struct.pack("=HHB3x", 5, protocol, socket.IPPROTO_TCP)
        rule += struct.pack("=HHHH", 8, source_ports, port, port)
        header = struct.pack("=IHHII", 16 + len(rule), new_rule, request_create_ack, 1, 0)
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW) as kernel:
            kernel.send(header + rule)
            error = -struct.unpack_from("=i", kernel.recv(4096), 16)[0]
        lacks_ipv6 = family == socket.AF_INET6 and not os.path.exists("/proc/net/if_inet6")
        if error and not lacks_ipv6:
            sys.exit(f"cannot close port {port} to other containers: {os.strerror(error)}")


def listeners() -> list[tuple[Address, int]]:
    found = []
    for family, table in (socket.AF_INET, "/proc/net/tcp"), (socket.AF_INET6, "/proc/net/tcp6"):
        if not os.path.exists(table):
            continue
        with open(table) as lines:
            for fields in map(str.split, lines):
                if fields[3] != "0A":
                    continue
                host, port = fields[1].split(":")
                words = [int(host[at : at + 8], 16) for at in range(0, len(host), 8)]
                packed = struct.pack(f"={len(words)}I", *words)
                found.append(((family, socket.inet_ntop(family, packed)), int(port, 16)))
    # Docker's own DNS server listens there.
    return [(address, port) for address, port in found if address[1] != "127.0.0.11"]


def accepts(address: Address, port: int) -> bool:
    try:
        with socket.socket(address[0]) as probe:
            probe.settimeout(1)
            return probe.connect_ex((address[1], port)) == 0
    except OSError:
        return False


def wait_for_server(port: int) -> Address:
    loopback: list[Address] = [(socket.AF_INET, "127.0.0.1"), (socket.AF_INET6, "::1")]
    reported: list[int] = []
    while True:
        found = listeners()
        ports = sorted({other for _, other in found if other != port})
        if ports != reported:
            print("ports", *ports, flush=True)
            reported = ports
        # Some servers bind only the address of their host name.
        addresses = loopback + [address for address, other in found if other == port]
        for _ in range(PROBES_PER_REPORT):
            for address in addresses:
                if accepts(address, port):
                    return address
            time.sleep(PROBE_SECONDS)


class Side:
    """One socket of a pair. It is not read while its peer has yet to take what it last gave."""

    def __init__(self, connection: socket.socket, buffer: memoryview) -> None:
        connection.setblocking(False)
        if connection.family != socket.AF_UNIX:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for option in socket.SO_SNDBUF, socket.SO_RCVBUF:
            connection.setsockopt(socket.SOL_SOCKET, option, len(buffer))
        self.connection = connection
        self.buffer = buffer
        self.peer = self
        self.unsent = b""
        self.events = 0


class Relay:
    def __init__(
        self, listener: socket.socket, family: socket.AddressFamily, server: str | tuple[str, int]
    ) -> None:
        self._listener = listener
        self._family = family
        self._server = server
        self._poller = select.epoll()
        self._sides: dict[int, Side] = {}
        self._large_buffer = memoryview(bytearray(LARGE_BUFFER_BYTES))
        self._small_buffer = self._large_buffer[:SMALL_BUFFER_BYTES]
        self._large_connections = 0

    def run(self) -> None:
        listening = self._listener.fileno()
        self._poller.register(listening, select.EPOLLIN)
        while True:
            for descriptor, events in self._poller.poll():
                side = self._sides.get(descriptor)
                if descriptor == listening:
                    self._accept()
                elif side:
                    if side.unsent:
                        self._send(side, side.unsent)
                    if events != select.EPOLLOUT and not side.peer.unsent:
                        self._read(side)

    def _accept(self) -> None:
        is_large = self._large_connections < LARGE_CONNECTIONS
        self._large_connections += is_large
        buffer = self._large_buffer if is_large else self._small_buffer
        server = Side(socket.socket(self._family), buffer)
        error = server.connection.connect_ex(self._server)
        # On loopback a refusal is known at once. The agent then replaces the container.
        later_error = server.connection.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if errno.ECONNREFUSED in (error, later_error):
            sys.exit("the server stopped listening")
        client = Side(self._listener.accept()[0], buffer)
        client.peer, server.peer = server, client
        for side in client, server:
            self._sides[side.connection.fileno()] = side
            self._watch(side)

    def _read(self, side: Side) -> None:
        try:
            size = side.connection.recv_into(side.buffer)
        except BlockingIOError:
            return
        except OSError:
            size = 0
        if size:
            self._send(side.peer, side.buffer[:size])
            return
        self._large_connections -= side.buffer is self._large_buffer
        for one in side, side.peer:
            del self._sides[one.connection.fileno()]
            one.connection.close()

    def _send(self, side: Side, data: bytes | memoryview) -> None:
        try:
            sent = side.connection.send(data)
        except BlockingIOError:
            sent = 0
        except OSError:
            # It may have answered before it closed, and that is still to be read.
            sent = len(data)
        if sent < len(data) or side.unsent:
            side.unsent = bytes(data[sent:])
            self._watch(side)
            self._watch(side.peer)

    def _watch(self, side: Side) -> None:
        events = (0 if side.peer.unsent else select.EPOLLIN) | (select.EPOLLOUT if side.unsent else 0)
        # A socket that is registered for nothing would still report its peer's closing, without end.
        if side.events and not events:
            self._poller.unregister(side.connection)
        elif events and not side.events:
            self._poller.register(side.connection, events)
        elif events != side.events:
            self._poller.modify(side.connection, events)
        side.events = events


def relay_to_server(path: str, port: int) -> None:
    print("ready", flush=True)
    sys.stdin.readline()
    family, host = wait_for_server(port)
    os.umask(0)
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(path)
    listener.listen(4096)
    Relay(listener, family, (host, port)).run()


def relay_to_agent(path: str, port: int) -> None:
    listener = socket.create_server(("127.0.0.1", port))
    print("ready", flush=True)
    Relay(listener, socket.AF_UNIX, path).run()


def main(path: str, port: int, is_closed: bool, is_to_agent: bool) -> None:
    if is_closed:
        close_port_to_others(port)
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    os.setgid(NOBODY)
    os.setuid(NOBODY)
    (relay_to_agent if is_to_agent else relay_to_server)(path, port)


main(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "closed", sys.argv[4] == "agent")
