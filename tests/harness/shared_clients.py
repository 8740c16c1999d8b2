"""Narrows a race between threads that share an httpx client. Threads that send much have one each."""

from httpcore import HTTP11Connection


def install():
    """httpcore takes an idle connection with bytes to read for a closed one, and closes it.

    Between its two checks another thread may have sent a request on it, and the bytes are then the reply.
    """
    has_expired = HTTP11Connection.has_expired
    HTTP11Connection.has_expired = lambda connection: has_expired(connection) and connection.is_idle()
