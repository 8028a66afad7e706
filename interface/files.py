"""Writing outputs, so that a crash or Ctrl-C never leaves half a file."""

from __future__ import annotations

import os
from pathlib import Path

from itocheck.symbolic.errors import InputError, Place


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    target = Path(path)
    data = content.encode("utf-8") if isinstance(content, str) else content
    try:
        if target.exists() and not target.is_file():
            # A pipe or a device cannot be replaced, only written to.
            target.write_bytes(data)
            return
        target = target.resolve()
        draft = target.with_name(f".itocheck-{os.getpid()}-{os.urandom(4).hex()}.tmp")
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _cannot_write(path, error.strerror or str(error)) from error


def check_writable(path: str | os.PathLike[str], source: str = "") -> None:
    """Refuse before the work starts, not after it."""
    target = Path(path)
    if os.path.isfile(target) and os.path.isfile(source) and target.samefile(source):
        raise InputError("this is the input file", "Name another file for the output.", Place(str(path)))
    if target.is_dir():
        raise _cannot_write(path, "it is a folder")
    if not target.exists() and not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise _cannot_write(path, f"the folder {target.parent} is missing or read-only")


def _cannot_write(path: str | os.PathLike[str], why: str) -> InputError:
    return InputError(
        f"cannot write: {why}", "Name a file in a folder that you may write to.", Place(str(path))
    )


def write_new(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Claim the name first, so that no file is ever overwritten."""
    try:
        Path(path).touch(exist_ok=False)
    except FileExistsError:
        raise InputError(
            "this file exists, and is left as it is", "Choose another name.", Place(str(path))
        ) from None
    except OSError as error:
        raise _cannot_write(path, error.strerror or str(error)) from error
    write_atomically(path, content)
