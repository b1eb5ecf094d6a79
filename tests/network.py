"""A guard that keeps this process from every address but those of the tests' own servers.

Importing it installs it. Other ports of the loopback address are refused too, since a proxy may
listen there.
"""

import os
import sys

LOOPBACK = "127.0.0.1"
PORTS = "IFMS_RANGE_TEST_PORTS"  # in the environment, so that a child process has them too
refused = []


class NetworkUsed(BaseException):
    """It is no Exception, so that no library retries after it."""


def is_allowed(host, port):
    return host == LOOPBACK and str(port) in os.environ.get(PORTS, "").split()


def _guard(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        address = arguments[1]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        address = (*arguments, None)
    else:
        return
    if isinstance(address, tuple) and not is_allowed(*address[:2]):  # else a Unix socket
        refused.append(address[:2])
        raise NetworkUsed(address[:2])


sys.addaudithook(_guard)
