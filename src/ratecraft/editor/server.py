"""The editor's server. It answers only its own page, on this machine."""

import json
import secrets
import socket
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request as HttpRequest
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ratecraft.core.errors import RatecraftError
from ratecraft.core.validation import validated
from ratecraft.editor.session import Request, Session

_HOST = "127.0.0.1"
_HERE = Path(__file__).parent
# Windows may have any type on record for an ending, and browsers refuse a module of a wrong one.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; "
        "style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Refuses a request without the token, or from another site, or by another site's name."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app, self._token = app, token.encode()
        self._hosts = [[f"{name}:{port}"] for name in (_HOST, "localhost")]

    def _allows(self, scope: Scope) -> bool:
        headers, given = Headers(scope=scope), scope["path"].removeprefix("/").partition("/")[0]
        hosts = headers.getlist("host")
        return (
            hosts in self._hosts
            and headers.getlist("origin") in ([], [f"http://{hosts[0]}"])
            and secrets.compare_digest(given.encode(errors="replace"), self._token)
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = PlainTextResponse("Open the address that `ratecraft edit` printed.", 403)
        await (self._app if self._allows(scope) else refusal)(scope, receive, with_headers)


def _routes(session: Session) -> list[Route]:
    """The handlers never yield while they work, so requests take their turns."""
    served = {file.name: file for file in (_HERE / "static").iterdir() if file.suffix in _TYPES}
    served["report.css"] = _HERE.parent / "report" / "page.css"
    served["plotly.js"] = Path(str(files("plotly") / "package_data" / "plotly.min.js"))

    async def page(request: HttpRequest) -> Response:
        if (file := served.get(request.path_params.get("name", "index.html"))) is None:
            return PlainTextResponse("There is no such page.", 404)
        return FileResponse(file, media_type=_TYPES[file.suffix])

    async def state(request: HttpRequest) -> Response:
        try:
            content = json.loads(await request.body())
        except (ValueError, RecursionError):
            return JSONResponse({"error": "The request is not JSON."}, 400)
        try:
            return JSONResponse(session.answer(validated(Request, content, "The request")))
        except RatecraftError as error:
            return JSONResponse({"error": str(error)}, 400)

    async def prices(request: HttpRequest) -> Response:
        text = session.bench.prices(session.applicable()[0]).to_csv(index=False)
        saved_as = {"Content-Disposition": 'attachment; filename="prices.csv"'}
        return Response(text, media_type="text/csv", headers=saved_as)

    return [
        Route("/", page),
        Route("/state", state, methods=["POST"]),
        Route("/prices.csv", prices),
        Route("/{name}", page),
    ]


def serve(session: Session, ready: Callable[[str], object]) -> None:
    """Until it is interrupted. `ready` is given the address once that takes connections."""
    token = secrets.token_urlsafe(24)
    with socket.create_server((_HOST, 0)) as listener:
        port = listener.getsockname()[1]
        app = Guard(Starlette(routes=[Mount(f"/{token}", routes=_routes(session))]), token, port)
        config = uvicorn.Config(
            app,
            log_level="warning",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=2,
        )
        ready(f"http://{_HOST}:{port}/{token}/")
        uvicorn.Server(config).run(sockets=[listener])
