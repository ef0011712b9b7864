from fastapi.responses import RedirectResponse
from starlette.routing import BaseRoute, Route

routes: list[BaseRoute] = [Route("/", lambda _: RedirectResponse("docs"), include_in_schema=False)]
