"""Errors are answered as RFC 9457 problem details."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import Request, Response
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from vixbounds import errors

MEDIA_TYPE = "application/problem+json"
CLIENT_CLOSED = 499  # nginx's code; only the log sees it

_STATUS = {
    errors.UnreadableRequestError: 400,
    errors.InvalidRequestError: 422,
    errors.AbandonedError: CLIENT_CLOSED,
    errors.WorkerLostError: 500,
    errors.UnavailableError: 503,
    errors.DeadlineError: 504,
}
_ROUTING = {
    404: "no such route: POST to /price, /quotes, /calibrate, /book or /risk, and see /docs for the rest",
    405: "this route does not take that method: see the Allow header",
}


class FieldProblem(BaseModel):
    field: str = Field(description="Its path in the request, as in `model.rho` or `instruments.0.strike`.")
    message: str = Field(description="What is wrong, and the fix.")


class Problem(BaseModel):
    """A problem says what went wrong, and how to put it right."""

    type: str = Field("about:blank", description="Always `about:blank`: the status says what kind it is.")
    title: str = Field(description="The name of the status.")
    status: int = Field(description="The HTTP status.")
    detail: str = Field(description="What went wrong, and the fix.")
    errors: list[FieldProblem] = Field([], description="The fields at fault, if any.")

    @classmethod
    def of(cls, error: Exception) -> "Problem":
        status, detail = 500, "an unexpected error: the service's log has it under this request's id"
        if isinstance(error, HTTPException):
            status, detail = error.status_code, _ROUTING.get(error.status_code, error.detail)
        elif type(error) in _STATUS:
            status, detail = _STATUS[type(error)], str(error)
        faults = error.errors if isinstance(error, errors.InvalidRequestError) else ()
        title = "Client Closed Request" if status == CLIENT_CLOSED else HTTPStatus(status).phrase
        fields = [FieldProblem(field=field, message=message) for field, message in faults]
        return cls(title=title, status=status, detail=detail, errors=fields)


async def answer_with_problem(_: Request, error: Exception) -> Response:
    problem = Problem.of(error)
    headers: Mapping[str, str] | None = error.headers if isinstance(error, HTTPException) else None
    if problem.status == 503:
        headers = {"Retry-After": "1"}
    return Response(problem.model_dump_json(), problem.status, headers, MEDIA_TYPE)
