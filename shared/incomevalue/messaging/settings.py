"""What every service reads from its environment."""

from typing import Literal, Self

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from incomevalue.defaults import HTTP_PORT, MAX_ERROR_PCT, STANDARD_BASIS
from incomevalue.errors import InputError

PREFIX = "INCOMEVALUE_"


class ProcessSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, hide_input_in_errors=True, frozen=True)

    monitor_host: str = Field("127.0.0.1", description="Where `/health` and `/metrics` listen")
    monitor_port: int | None = Field(None, ge=1, le=65535, description="Their port; without it they are not served")
    stuck_seconds: float = Field(900, ge=2, description="Work that makes no progress for this long is stuck")
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = Field("INFO", description="The least that is logged")

    @classmethod
    def from_environment(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            problems = (f"{PREFIX}{str(problem['loc'][0]).upper()}: {problem['msg']}" for problem in error.errors())
            raise InputError("\n".join(problems)) from None


class Settings(ProcessSettings):
    redis_url: SecretStr = Field(description="With the service's own user and password: see [the server](server.md)")
    basis: str = Field(STANDARD_BASIS, description="The curve's mortality basis, on the dates that `basis_from` leaves")
    max_error_pct: float = Field(
        MAX_ERROR_PCT, gt=0, description="A curve that misprices a cell by more is not published"
    )
    claim_seconds: float = Field(8.0, ge=0.5, description="How long a silent consumer keeps a message")
    max_deliveries: int = Field(5, ge=1, description="Tries before a message goes to the dead letters")


class WebSettings(Settings):
    http_host: str = Field("127.0.0.1", description="Where market-web serves the page and the HTTP feed")
    http_port: int = Field(
        HTTP_PORT, ge=1, le=65535, description="Their port. Set for `serve gateway`, it starts one too"
    )
