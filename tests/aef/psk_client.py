"""A TLS-PSK client for Python 3.13: makes a JSON list of calls at once, and prints the outcomes."""

import json
import socket
import ssl
import sys
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPResponse


def request(context, call, session=None):
    with socket.create_connection(("127.0.0.1", call["port"]), 30) as plain:
        try:
            connection = context.wrap_socket(plain, server_hostname="localhost", session=session)
        except OSError:
            return {"status": "handshake failed"}, None
        with connection:
            connection.sendall(f"GET {call['path']} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            answer = HTTPResponse(connection)
            answer.begin()
            document = json.loads(answer.read())
            outcome = {"status": answer.status, "cause": document.get("cause"), "tls": connection.version()}
            outcome["resumed"], session = bool(session) and connection.session_reused, connection.session
            connection.unwrap()  # only a connection that ends cleanly leaves a session to resume
            return outcome, session


def make(call):
    context = ssl.create_default_context(cafile=call["ca"])
    context.set_psk_client_callback(lambda hint: (call["identity"], bytes.fromhex(call["key"])))
    if call["tls"] == "1.2":
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers("kECDHEPSK:kPSK")
    outcome, session = request(context, call)
    if call.get("resume"):
        if call["resume"] == "later":
            print("waiting", flush=True)
            sys.stdin.readline()
        outcome, _ = request(context, call, session)
    return outcome


if __name__ == "__main__":
    with ThreadPoolExecutor(16) as threads:
        print(json.dumps(list(threads.map(make, json.loads(sys.argv[1])))))
