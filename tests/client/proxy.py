"""A loopback proxy in front of the real service, which can lose or rewrite what passes."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


def passes(forward):
    return forward()


def loses_the_answer(forward):
    forward()


def loses_the_request(forward):
    return None


def answers(status, text="<html>Busy</html>", **headers):
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return lambda forward: httpx.Response(status, text=text, headers=named)


class Proxy(ThreadingHTTPServer):
    """Each request meets the next of `faults`, and after those `usual`. `seen` keeps the requests."""

    def __init__(self, service):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.service, self.url = service, f"http://127.0.0.1:{self.server_port}"
        self.faults, self.usual, self.seen = [], passes, []
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def relay(self):
        proxy = self.server
        content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name: value for name, value in self.headers.items() if name != "Host"}
        request = proxy.service.client.build_request(
            self.command, self.path, content=content, headers=headers
        )
        proxy.seen.append(request)

        def forward(**params):
            request.url = request.url.copy_merge_params(params) if params else request.url
            return proxy.service.client.send(request)

        answer = (proxy.faults.pop(0) if proxy.faults else proxy.usual)(forward)
        if answer is not None:
            self.send_response(answer.status_code)
            if "retry-after" in answer.headers:
                self.send_header("Retry-After", answer.headers["retry-after"])
            self.send_header("Content-Length", str(len(answer.content)))
            self.end_headers()
            self.wfile.write(answer.content)

    do_GET = do_POST = do_PUT = do_DELETE = relay

    def log_message(self, *_):
        pass
