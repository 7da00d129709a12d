"""Options in TOML files. A fault is reported with its file, its key and the remedy."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ValidationError, ValidationInfo

from roadgrid.cubes.errors import InputError
from roadgrid.options.base import describe_faults
from roadgrid.options.spelling import Spelling, use_spelling

_Model = TypeVar("_Model", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's content, in any Unicode encoding that it marks."""
    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads("\n".join(re.split("\r\n?", content.decode("utf-16" if wide else "utf-8-sig"))))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} is not UTF-8. Save the file in that encoding.", path=path) from None
    except tomllib.TOMLDecodeError as error:
        remedy = 'Write key = "text" with straight quotes, and / in paths.'
        raise InputError(f"This is not TOML: {error}. {remedy}", path=path) from None


def validate_toml(kind: type[_Model], content: Any, path: Path, *, within: str = "") -> _Model:
    """The content of the file, or of its table `within`. Paths in it start from the file's folder."""
    try:
        with use_spelling(Spelling("key")):
            return kind.model_validate(content, context=path.absolute().parent)
    except ValidationError as error:
        table = [within] if within else []
        raise InputError(describe_faults(error, lambda keys: ".".join(table + keys), place=path)) from None


def expand_path(text: Any) -> str:
    """A path with ``~`` and ``$NAME`` filled in."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{text!r} is not a path. Write one in quotes.")
    for name in re.findall(r"\$\{?(\w+)", text):
        if not os.environ.get(name):
            raise InputError(f"${name} is not set. Set it where the job starts, or write the path out.")
    return os.path.expanduser(os.path.expandvars(text))  # noqa: PTH111 (patterns must stay text)


def _locate(given: Any, info: ValidationInfo) -> Any:
    return Path(info.context, expand_path(given)).absolute() if info.context else given


def _check_exists(path: Path, info: ValidationInfo) -> Path:
    if not path.exists():
        remedy = "Paths start from the recipe's folder." if info.context else "Check the path."
        raise InputError(f"There is no file {path}. {remedy}")
    return path


#: A path. In a TOML file it may hold ``~`` and ``$NAME``, and starts from that file's folder.
Location = Annotated[Path, BeforeValidator(_locate)]
File = Annotated[Location, AfterValidator(_check_exists)]
