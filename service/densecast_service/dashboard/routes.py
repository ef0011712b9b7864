"""The routes that serve the dashboard's static files."""

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route

from densecast_service.dashboard.files import PLOTLY, file_names, load_file
from densecast_service.dashboard.policies import FRAME_POLICY, page_policy


def _send_file(request: Request) -> Response:
    """Not async: the first call compresses megabytes, which must not hold up the event loop."""
    name = request.path_params.get("name", "index.html")
    if name not in file_names():
        raise HTTPException(404)
    file = load_file(name)
    headers = {
        "ETag": file.etag,
        # Our own modules must change together, so a browser asks about each on every visit.
        "Cache-Control": "public, max-age=86400" if name == PLOTLY else "no-cache",
        "Vary": "Accept-Encoding",
        "X-Content-Type-Options": "nosniff",
    }
    if file.media_type == "text/html":
        headers["Content-Security-Policy"] = FRAME_POLICY if name == "frame.html" else page_policy()
    if file.etag in request.headers.get("if-none-match", ""):
        return Response(None, 304, headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(file.compressed, 200, headers | {"Content-Encoding": "gzip"}, file.media_type)
    return Response(file.content, 200, headers, file.media_type)


routes: list[BaseRoute] = [
    Route(path, _send_file, include_in_schema=False) for path in ("/", "/dashboard/{name:path}")
]
