"""Reading what users save, and writing so that a crash loses nothing."""

import codecs
import json
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Self, TypeVar

from filelock import FileLock, Timeout
from pydantic import BaseModel, ConfigDict, ValidationError

from ghzsense.errors import InputError

MAX_FILE_BYTES = 4 << 30
_LOCK_WAIT_S = 600

_NOT_SPACE = re.compile(r"\S")

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# German and Nordic, French, Spanish and Catalan, Portuguese, Italian. A word keeps to one of them.
_ALPHABETS = ("äöüßåæøé", "àâçèéêëîïôùûüœ", "áéíñóúüàçèïò", "áàâãçéêíóôõú", "àèéìòù")
_WESTERN_SIGNS = "\xa0µºª°±²³½¼×·§©®™€£…•–—‘’“”„«»¿¡´"
_SYMBOL = "[ºª°±²³½¼§©®™€£•]"
_MISPLACED_SIGN = (  # inside a word, next to an accented letter, or in a row of signs
    f"[A-Za-z]{_SYMBOL}[A-Za-z]|[À-ÿ]{_SYMBOL}|{_SYMBOL}[À-ÿ]|{_SYMBOL}{{2}}|µ[À-ÿ]|[À-ÿ][µ·¿¡]"
)


class Record(BaseModel):
    """A frozen part of a stored file. A misspelt field is an error, never a silent default."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with these fields changed, and without what was cached from the old ones."""
        copy = super().model_copy(update=update, deep=deep)
        for name in copy.__dict__.keys() - type(self).model_fields.keys():
            del copy.__dict__[name]
        return copy


R = TypeVar("R", bound=BaseModel)


def read_bytes(path: Path) -> bytes:
    """The file's content, or a message that says why not."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than {MAX_FILE_BYTES >> 30} GiB. Split the file.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def decode(data: bytes, name: str, *, names: bool = True) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with or without a byte-order mark.

    A few words are too little to tell other code pages apart. Such a file is refused if its
    `names` matter, and otherwise gets U+FFFD for each unknown letter.
    """
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        if encoding or b"\0" in data:
            raise InputError(f"{name}: not text in a known encoding. Save it as UTF-8.") from None
    text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if (at := _first_garbled(text)) is None:
        return text
    if not names:  # µ and the no-break space are the same in nearly all code pages
        return re.sub("[^\0-\x7f\xa0µ]", "\ufffd", text)
    line = text.count("\n", 0, at) + 1
    raise InputError(
        f"{name}: line {line} is in an encoding other than UTF-8 or Windows-1252, so its letters "
        "would come out wrong. Save the file as UTF-8."
    )


def _first_garbled(text: str) -> int | None:
    """Where text that was read as Windows-1252 stops looking like a Western language."""
    signs = re.escape(_WESTERN_SIGNS)
    for word in re.finditer("(?<![A-Za-z])[A-Za-z]*[^\0-\x7f][^\0-@\\[-`{-\x7f]*", text):
        letters = set(re.sub(f"[A-Za-z{signs}]", "", word[0]).lower())
        if (
            not any(letters <= set(alphabet) for alphabet in _ALPHABETS)
            or re.search(f"[^A-Za-z{signs}]{{3}}|^[^A-Za-z{signs}]{{2}}$", word[0])
            or re.search(_MISPLACED_SIGN, word[0])
        ):
            return word.start()
    return None


def parse_json(text: str, name: str) -> Any:
    """Parse JSON, refusing a repeated key: the standard parser would drop one of its values."""
    return _parse(text, name, several=False)[0]


def parse_json_values(text: str, name: str) -> list[Any]:
    """Like `parse_json`, for one value or several in a row, as in JSON Lines."""
    return _parse(text, name, several=True)


def _json_cause(error: json.JSONDecodeError) -> str:
    """The cause and its remedy, in plain words for the slips that people make when they type."""
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if after.startswith(("//", "/*", "#")):
        return "(JSON has no comments). Take the comment out."
    if re.match(r",\s*[]}]", before[-1:] + after) or re.match(r",\s*[]}]", after):
        return "(a comma before a closing bracket). Take the comma out."
    if not before and re.search(r'(^|=)\s*\{\s*"', after[:1000], re.MULTILINE):
        return "(there is text before the JSON). Take that text out."
    return f"({error.msg}). Mend that place, or download the file again if it was cut short."


def _parse(text: str, name: str, *, several: bool) -> list[Any]:

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            keys = sorted(key for key, _ in pairs)
            twice = next(a for a, b in zip(keys, keys[1:], strict=False) if a == b)  # noqa: RUF007
            raise InputError(f"{name}: the key {twice[:60]!r} appears twice. Keep one of them.")
        return found

    def skip_space(at: int) -> int:
        return match.start() if (match := _NOT_SPACE.search(text, at)) else len(text)

    if (at := skip_space(0)) == len(text):
        raise InputError(f"{name}: the file is empty. Save or download it again.")
    try:
        decoder = json.JSONDecoder(object_pairs_hook=unique)
        values: list[Any] = []
        while at < len(text):
            if values and not (several and text[at] in "[{"):
                raise json.JSONDecodeError("Extra data", text, at)
            value, end = decoder.raw_decode(text, at)
            values.append(value)
            at = skip_space(end)
        return values
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}: not valid JSON at line {error.lineno}, column {error.colno} "
            + _json_cause(error)
        ) from None
    except RecursionError:
        raise InputError(f"{name}: nested too deeply. Check that it is the right file.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{name}: holds an absurdly long number. Check the file.") from None


def read_json(path: Path) -> Any:
    """The JSON value in a file, in any usual encoding."""
    return parse_json(decode(read_bytes(path), str(path)), str(path))


def check_version(data: Any, name: str, newest: int) -> None:
    """Refuse a file from a later release before its new fields are taken for mistakes."""
    version = data.get("format_version") if isinstance(data, dict) else None
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{name}: has format version {version}, and this release reads up to {newest}. "
            "Upgrade ghzsense."
        )


def validate(model: type[R], data: Any, name: str, remedy: str) -> R:
    """Build the record, turning the first of Pydantic's findings into one plain message."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"])
        cause = {
            "extra_forbidden": "unknown field",
            "missing": "this field is missing",
            "model_type": "expected a JSON object",
            "tuple_type": "expected a list",
        }.get(first["type"], first["msg"].removeprefix("Value error, "))
        if first["type"] != "extra_forbidden" and isinstance(first["input"], str | int | float):
            cause += f", got {str(first['input'])[:40]!r}"
        where = f"{place.lstrip('.')}: " if place else ""
        raise InputError(f"{name}: {where}{cause}. {remedy}") from None


def dump_json(data: dict[str, Any]) -> str:
    """JSON with one line for each field, and for each item of a long list: readable and small."""

    def show(value: Any, indent: str) -> str:
        inner = indent + " "
        flat = json.dumps(value, ensure_ascii=False, allow_nan=False)
        if isinstance(value, dict) and (not indent or len(flat) > 2000):
            rows = [
                f"{json.dumps(k, ensure_ascii=False)}: {show(v, inner)}" for k, v in value.items()
            ]
            return "{\n" + ",\n".join(inner + row for row in rows) + f"\n{indent}}}"
        if isinstance(value, list) and len(flat) > 80 and isinstance(value[0], dict):
            return "[\n" + ",\n".join(inner + show(v, inner) for v in value) + f"\n{indent}]"
        return flat

    return show(data, "") + "\n"


@contextmanager
def atomic_writer(path: Path) -> Iterator[IO[str]]:
    """A text stream whose content appears at `path` whole, or not at all."""
    with _atomic(path, "w", encoding="utf-8", newline="\n") as stream:
        yield stream


@contextmanager
def atomic_binary_writer(path: Path) -> Iterator[IO[bytes]]:
    """The same for bytes."""
    with _atomic(path, "wb") as stream:
        yield stream


@contextmanager
def _atomic(path: Path, mode: str, **options: Any) -> Iterator[IO[Any]]:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open(mode, **options) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Check the folder and the free space."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    """Replace the file's content atomically."""
    with atomic_writer(path) as stream:
        stream.write(text)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other commands from writing it meanwhile."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock", timeout=_LOCK_WAIT_S):
            yield
    except Timeout:
        raise InputError(f"{folder}: another command is writing it. Try again later.") from None
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). Check the path and its permissions."
        ) from None
