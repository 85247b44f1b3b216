"""The routes and the page are put together here, as one web application."""

from collections.abc import Callable
from importlib.metadata import distribution, version
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.middleware.body_limit import RequestBodyLimitMiddleware

from incomevalue.messaging.history import History
from market_web import calculator, events, feed
from market_web.common import head_as_get

_PAGE = Path(__file__).with_name("page")
#: The policy that lets the page load nothing from another host.
_CONTENT_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"


def application(history: History, is_following: Callable[[], bool]) -> FastAPI:
    """Build the application. `is_following` says whether Redis is being read, and so is worth asking for news."""
    app = FastAPI(
        title="incomevalue",
        version=version("incomevalue"),
        description="The Income Annuity Yield Curve and the indices. These are not CANNEX's values.",
        docs_url=None,  # FastAPI's own pages load scripts from other hosts
        redoc_url=None,
    )
    app.state.history = history
    app.state.is_following = is_following
    app.add_middleware(GZipMiddleware, compresslevel=3)
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=16_384)
    app.add_middleware(head_as_get)
    for module in (feed, events, calculator):
        app.include_router(module.router, prefix="/v1")

    @app.exception_handler(RequestValidationError)
    def name_the_parameter(request: Request, error: RequestValidationError) -> JSONResponse:
        """Refuse a request as FastAPI does, but without echoing its input."""
        lacks_json = request.method == "POST" and "json" not in request.headers.get("content-type", "")
        problems = []
        for problem in error.errors():
            message = "send JSON, with Content-Type: application/json" if lacks_json else problem["msg"]
            problems.append({"loc": problem["loc"], "msg": message, "type": problem["type"]})
        return JSONResponse({"detail": problems}, 422)

    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(_PAGE / "index.html", headers={"Content-Security-Policy": _CONTENT_POLICY})

    @app.get("/page/plotly.min.js", include_in_schema=False)
    def charting_library() -> FileResponse:
        script = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
        return FileResponse(str(script), headers={"Cache-Control": "max-age=86400"})

    app.mount("/page", StaticFiles(directory=_PAGE))
    return app
