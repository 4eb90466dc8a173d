"""Reading text as people save it, and writing files so that they appear whole or not at all."""

from __future__ import annotations

import codecs
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from manyspin.errors import InputError, LimitError

_MOST_LINKS = 40  # as in Linux
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if len(data) > limit:
        raise LimitError(f"the file is larger than the limit of {limit // 2**20} MiB")
    return data


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 4 * data.count(0) > len(data):  # UTF-16 without its mark
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the file starts as {encoding} text but does not go on so. Save it as UTF-8.") from None
        # The Windows code pages agree on quotes, dashes and powers, and a name stays one name in any of them.
        # The exception is the Greek chi, which is a division sign elsewhere and shows itself by being assigned to.
        is_greek = re.search(rb"(?m)^[^#\n]*\xf7[\w\x80-\xff]*[\"']?\s*=", data)
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1253" if is_greek else "cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file. Save it as plain text.")
    return re.sub(r"\r+\n|\r|\u2028", "\n", text)


def _draft_for(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}.draft{path.suffix}")


def _descriptor(path: Path) -> int | None:
    """The open file of ours that the path names, as /dev/stdout and /dev/fd/1 do, whatever that was redirected to."""
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and re.fullmatch(
            rf"/dev/fd|/proc/{os.getpid()}(/task/\d+)?/fd", os.path.realpath(path.parent)
        ):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _is_stream(path: Path) -> bool:
    return _descriptor(path) is not None or (path.exists() and not path.is_file() and not path.is_dir())


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror or str(error)
        raise InputError(f"cannot write {path}: {cause}") from None


def check_writable(path: Path) -> None:
    """Find out now, not after a long computation."""
    with _explaining(path):
        if (descriptor := _descriptor(path)) is not None:
            os.write(descriptor, b"")
            return
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder. Give the name of a file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        if not _is_stream(path):
            probe = _draft_for(Path(os.path.realpath(path)))
            probe.touch(exist_ok=False)
            probe.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which takes the place of `path` if the block ends well. A stream is written to instead."""
    check_writable(path)
    with _explaining(path):
        if _is_stream(path):
            with tempfile.TemporaryDirectory() as folder:
                yield (draft := Path(folder, path.name))
                descriptor = _descriptor(path)
                with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
                    stream.write(draft.read_bytes())
            return
        target = Path(os.path.realpath(path))
        draft = _draft_for(target)
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def make_folder(path: Path) -> None:
    with _explaining(path):
        path.mkdir(parents=True, exist_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
