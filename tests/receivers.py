"""A webhook and a mail server on 127.0.0.1, which keep what they are sent."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler, ThreadingTCPServer

SECRET = "a-secret-of-the-address"


class _Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.status if self.path == f"/{SECRET}" else 404
        if status == 200:
            self.server.messages.append(message)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


class _Mail(StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                data = b"".join(iter(self.rfile.readline, b".\r\n"))
                mail = email.message_from_bytes(data, policy=email.policy.default)
                body = mail.get_body(("plain",)).get_content()
                self.server.messages.append({"subject": mail["Subject"], "body": body})
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


@contextmanager
def _listening(server, url):
    server.messages, server.url = [], url.format(port=server.server_address[1])
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    with server:
        try:
            yield server
        finally:
            server.shutdown()


def webhook():
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Webhook)
    server.status = 200
    return _listening(server, f"http://127.0.0.1:{{port}}/{SECRET}")


def mail_server():
    url = "mailto://127.0.0.1:{port}?smtp=127.0.0.1&from=pd@bank.invalid&to=risk@bank.invalid"
    return _listening(ThreadingTCPServer(("127.0.0.1", 0), _Mail), url)
