"""The services read these settings from their environment."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from incomevalue.defaults import HTTP_PORT, MAX_ERROR_PCT, STANDARD_BASIS
from incomevalue.errors import InputError

PREFIX = "INCOMEVALUE_"


class ProcessSettings(BaseSettings):
    """Every process has these settings, even one that does not use Redis."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, hide_input_in_errors=True, frozen=True)

    monitor_host: str = Field("127.0.0.1", description="Where `/health` and `/metrics` listen")
    monitor_port: int | None = Field(None, ge=1, le=65535, description="Their port; without it they are not served")
    stuck_seconds: float = Field(900, ge=2, description="Work that makes no progress for this long is stuck")
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = Field("INFO", description="The lowest level logged")

    @classmethod
    def from_environment(cls) -> Self:
        """Read the settings. Raise InputError, naming each variable that is wrong."""
        try:
            return cls()
        except ValidationError as error:
            problems = []
            for problem in error.errors():
                variable = PREFIX + str(problem["loc"][0]).upper()
                problems.append(f"{variable}: {problem['msg']}")
            raise InputError("\n".join(problems)) from None


class Settings(ProcessSettings):
    """Every service that uses Redis has these settings."""

    redis_url: SecretStr = Field(
        description="With the service's own user and password: see [your own Redis](deployment.md#your-own-redis)"
    )
    basis: str = Field(
        STANDARD_BASIS, description="The curve's mortality basis, on dates that `basis_from` does not cover"
    )
    max_error_pct: float = Field(
        MAX_ERROR_PCT, gt=0, description="A curve that misprices a cell by more is not published"
    )
    claim_seconds: float = Field(
        8.0, ge=0.5, description="The lease: how long a silent process keeps a message, or counts as running"
    )
    max_deliveries: int = Field(5, ge=1, description="Attempts before a message becomes a dead letter")


class StatefulSettings(Settings):
    """quote-ingest and index-publisher also have these settings."""

    home: Path | None = Field(None, description="The home folder, in which the service has a folder of its own")
    take_over: bool = Field(
        False, description="Let quote-ingest or index-publisher go on from Redis, in place of a folder that is lost"
    )


class WebSettings(Settings):
    """market-web also has these settings."""

    http_host: str = Field("127.0.0.1", description="Where market-web serves the page and the HTTP feed")
    http_port: int = Field(
        HTTP_PORT, ge=1, le=65535, description="Their port. If it is set, `serve gateway` also starts market-web"
    )
