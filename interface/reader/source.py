"""Reading a file's bytes as TOML, however an editor saved them."""

from __future__ import annotations

import codecs
import contextlib
import logging
import re
import tomllib
import unicodedata
from decimal import Decimal
from importlib import resources
from pathlib import Path
from typing import Any

from itocheck.symbolic import limits
from itocheck.symbolic.errors import InputError, InputErrors, Place
from itocheck.symbolic.tokens import LATEX_FIX
from itocheck.symbolic.vocabulary import closest

LOG = logging.getLogger("itocheck")
OTHER_PAGES = ["cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950", "cp1255", "cp1256", "cp1252"]
SYNTAX_FAULTS = 30
LOOK = "Look for a missing quote, comma or bracket, here or on the line before."
KEEP_ONE = "Keep one. Each claim starts with its own [[claim]]."
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
STRINGS = re.compile(
    r'"""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#[^\n]*', re.DOTALL
)


def bundled() -> dict[str, Any]:
    files = resources.files("itocheck.proofs.papers").iterdir()
    return {
        file.name.removesuffix(".toml"): file
        for file in sorted(files, key=str)
        if file.name.endswith(".toml")
    }


def read_bytes(name: str) -> bytes:
    """A file, or failing that a bundled audit."""
    papers, path = bundled(), Path(name)
    try:
        if name in papers and not path.is_file():
            return papers[name].read_bytes()
        with path.open("rb") as file:
            return file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        near = [str(other) for other in path.parent.glob("*.toml*")] if path.parent.is_dir() else []
        nearest = closest(name, [*papers, *near])
        remedy = (
            f"Did you mean {nearest}?" if nearest else f"Name an audit file, or one of: {', '.join(papers)}."
        )
        raise InputError("there is no such file or bundled audit", remedy, Place(name)) from None
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot read: {why}", "Name an audit file that you may read.", Place(name)
        ) from None


def decode(data: bytes, name: str) -> str:
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"the file is larger than {limits.FILE_BYTES:,} bytes", "Split the audit.", Place(name)
        )
    encodings = [encoding for mark, encoding in MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) / 4:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    if data.startswith((b"%PDF", b"{\\rtf", b"PK\x03")) or (not encodings and 0 in data.rstrip(b"\0")):
        raise InputError(
            "this is not a plain text file", "Save the audit as plain text, in UTF-8.", Place(name)
        )
    try:
        return data.decode(encodings[0] if encodings else "utf-8")
    except UnicodeDecodeError as error:
        # Text that is UTF-8 elsewhere has a damaged byte, not another code page.
        damaged = encodings or len(re.findall(rb"[\xc2-\xcf\xe2][\x80-\xbf]", data)) > len(_strays(data))
        place = Place(name, data.count(b"\n", 0, error.start) + 1)
    if damaged or (page := _code_page(data)) is None:
        raise InputError("a byte here is no text", "Retype this line, and save the file in UTF-8.", place)
    LOG.warning(
        "%s is not UTF-8, and is read as %s. If letters come out wrong, save it in UTF-8.", name, page
    )
    return data.decode(page)


def _strays(data: bytes) -> list[str]:
    return re.findall("[\udc80-\udcff]", data.decode("utf-8", "surrogateescape"))


def _code_page(data: bytes) -> str | None:
    """Greek letters in formulas stand alone or start a name, and Western accents sit inside words.
    Whole words of other letters take a detector."""
    letter = rb"[\xc0-\xd6\xd8-\xf6\xf8-\xff]"
    alone = re.findall(rb"(?<![A-Za-z])" + letter + rb"(?![a-z])", data)
    inside = re.findall(rb"(?<=[A-Za-z])" + letter + rb"|" + letter + rb"(?=[a-z])", data)
    pages = ["cp1253", "cp1252"] if len(alone) > len(inside) else ["cp1252", "cp1250"]
    if len(b"".join(words := re.findall(rb"(?:[\x81-\xff][\x40-\x7e]?){4,}", data))) > 2 * len(inside):
        from charset_normalizer import from_bytes

        pages = [guess.encoding for guess in from_bytes(b" ".join(words), cp_isolation=OTHER_PAGES)] + pages
    for page in pages:
        with contextlib.suppress(UnicodeError):
            data.decode(page)
            return page
    return None


def clean(text: str) -> str:
    """Plain line ends and, outside strings, plain spaces. Lines and columns stay where they were."""
    text = re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))
    # A file pasted from a chat or a README may keep its fence.
    text = re.sub(r"\A(\s*)```\w*[ \t]*(\n.*\n)```\s*\Z", r"\1\2", text, flags=re.DOTALL)

    def plain(part: str) -> str:
        if part.isascii():
            return part
        kinds = map(unicodedata.category, part)
        spaced = (" " if kind in ("Zs", "Cf") else x for x, kind in zip(part, kinds, strict=True))
        return re.sub(r"[−–](?=[0-9])", "-", "".join(spaced))

    pieces, at = [], 0
    for found in STRINGS.finditer(text):
        pieces += [plain(text[at : found.start()]), found[0]]
        at = found.end()
    return "".join(pieces) + plain(text[at:])


def quote_keys(text: str) -> str:
    """TOML wants quotes around a key such as β, which nobody types."""

    def quoted(found: re.Match[str]) -> str:
        return found[0] if found[0].isascii() or found["key"] is None else f'"{found[0]}"'

    return re.sub(
        rf"{STRINGS.pattern}|(?P<key>\b\w+(?=[ \t]*=)|(?<=\.)\w+(?=[ \t]*[.\]]))",
        quoted,
        text,
        flags=re.DOTALL,
    )


def _parse(text: str) -> dict[str, Any]:
    return tomllib.loads(text if text.isascii() else quote_keys(text), parse_float=Decimal)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    try:
        return _parse(text)
    except tomllib.TOMLDecodeError as error:
        raise InputErrors(_syntax_faults(str(error), text, name)) from None
    except (RecursionError, ValueError, ArithmeticError):
        cause = "the file nests too deeply, or holds a number with thousands of digits"
        raise InputError(cause, "Compare it with the file that `itocheck new` writes.", Place(name)) from None


def _syntax_faults(message: str, text: str, name: str) -> list[InputError]:
    """tomllib stops at its first fault, so blank a faulty line that stands alone, and read again."""
    faults, lines = [_explain(message, text, name)], text.split("\n")
    while len(faults) < min(SYNTAX_FAULTS, limits.FILE_BYTES // len(text)):
        line = faults[-1].place.text
        opened, closed = (sum(map(line.count, brackets)) for brackets in ("[{", "]}"))
        if faults[-1].remedy in (LOOK, KEEP_ONE) or opened != closed or re.search(r"^\s*\[|\"{3}|'{3}", line):
            break
        lines[faults[-1].place.line - 1] = ""
        try:
            _parse("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            faults.append(_explain(str(error), "\n".join(lines), name))
            continue
        except (RecursionError, ValueError, ArithmeticError):
            pass
        break
    return faults


def _explain(message: str, text: str, name: str) -> InputError:
    lines = text.split("\n")
    found = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)", message)
    number, column = (
        (int(found[1]), int(found[2])) if found and found[1] else (len(text.rstrip().split("\n")), 0)
    )
    line = lines[min(number, len(lines)) - 1]
    cause, remedy = f"not valid TOML: {message[: found.start()] if found else message}", ""
    bare = STRINGS.sub(lambda string: " " * len(string[0]), line)
    if curly := re.search("[“”„‘’«»″]", bare):
        straight = re.sub("[“”„‘’«»″]", '"', line.strip())
        cause, remedy, column = (
            "these quotes are curly",
            f"Use straight ones: {straight[:200]}",
            curly.start() + 1,
        )
    elif "\\" in line:
        cause, remedy, column = "this looks like LaTeX", LATEX_FIX, line.index("\\") + 1
    elif comma := re.search(r"=\s*(-?[0-9]+),([0-9]+)", bare):
        cause, column = f"{comma[1]},{comma[2]} has a decimal comma", comma.start(2)
        remedy = f"Write {comma[1]}.{comma[2]}, with a point."
    elif "overwrite" in message or "twice" in message or "Duplicate" in message:
        cause, remedy = "this key or table is given twice", KEEP_ONE
    elif heading := re.fullmatch(r"\s*\[(scenarios|models)\.(\w+(?: +[\w.]+)+)\]\s*", line):
        cause, remedy = "this name has a space", f'Put it in quotes: [{heading[1]}."{heading[2]}"]'
    elif key := re.search(r"(?:^|[{,])\s*(\w+)(\([^()=]*\)|\^?[*∗])\s*=", bare):
        cause, column = f"{key[1]}{key[2]} is not a name", key.start(2) + 1
        remedy = f"Write {key[1]} alone." if key[2][0] == "(" else f"Call it {key[1]}star."
    elif re.fullmatch(r"\s*\w+\s*=\s*\([^()]*,[^()]*\)\s*", line):
        remedy = 'Write a point as { S = "a/b", I = 0 }, and a list as ["a", "b"].'
    elif re.fullmatch(r"\s*\w+\s*=\s*\[[^\"'\[\]]*\]\s*", line):
        remedy = 'Put each entry in quotes, as in ["a", "b"].'
    elif (value := re.fullmatch(r"\s*([^=]+?)\s*=\s*([^\"'\[{#]+?)\s*", line)) and "string" not in message:
        remedy = f'Put a formula in quotes: {value[1]} = "{value[2][:200]}"'
    else:
        remedy = LOOK
    return InputError(cause, remedy, Place(name, number, min(column, len(line) + 1), line))
