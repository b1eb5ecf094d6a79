"""Define the base model and the validators that the options and the catalogue share."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from ifms_range.formats.yaml_file import Tilde

_PATH_KEYS = (
    "ifms",
    "kernels",
    "ionosphere",
    "weather",
    "kernel_root",
    "directory",
    "path",
    "ignore",
)


class Model(BaseModel):
    """Refuses unknown keys and NaN, and is frozen. Keys have any case; empty ones are ignored."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _tidy_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        lower = {str(key).lower(): value for key, value in given.items()}
        return {
            key: value
            for key, value in lower.items()
            if key not in cls.model_fields
            or not (value is None or (isinstance(value, Tilde) and key not in _PATH_KEYS))
        }


def one_of(*choices: str) -> AfterValidator:
    """Return a validator that accepts only these values."""

    def check(given: str) -> str:
        if given not in choices:
            raise ValueError(f"should be {' or '.join(map(repr, choices))}")
        return given

    return AfterValidator(check)


def _lower(value: Any) -> Any:
    return str(value).strip().lower() if isinstance(value, str | bool) else value


def _upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Lower = BeforeValidator(_lower)
Upper = BeforeValidator(_upper)
OneOrMore = BeforeValidator(_listed)
Name = Annotated[str, Upper]
