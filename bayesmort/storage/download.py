"""Gzip files from the web, kept in the user's cache. A download that breaks off is resumed."""

import gzip
import hashlib
import os
import time
import zlib
from pathlib import Path

import requests
import urllib3

from bayesmort.runtime.caches import settle_user_cache
from bayesmort.runtime.progress import task
from bayesmort.storage.atomic import locked

_SECONDS_BEFORE_EACH_TRY = (0, 1, 5)
_SECONDS_OF_SILENCE = 60
_BLOCK = 1 << 16


def cached(address: str, name: str) -> Path:
    """The file `name` under `address`, which is downloaded unless the cache has it whole."""
    settle_user_cache()
    root = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    # A folder for each address, so that a mirror's files never pass for the publisher's.
    folder = root / "bayesmort/downloads" / hashlib.sha256(address.encode()).hexdigest()[:12]
    with locked(folder):
        if not (folder / name).is_file():
            _download(f"{address.rstrip('/')}/{name}", folder / f"{name}.part")
            (folder / f"{name}.part").replace(folder / name)
    return folder / name


def _download(url: str, part: Path) -> None:
    for seconds in _SECONDS_BEFORE_EACH_TRY:
        time.sleep(seconds)
        try:
            _continue(url, part)
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            cause = f"{error}. Run the command again to resume."
            continue
        if _is_whole(part):
            return
        part.unlink()  # perhaps the file changed between two parts of the download
        cause = "what came is not a whole gzip file."
    raise OSError(f"Could not download {url}: {cause.rstrip('.')}")


def _continue(url: str, part: Path) -> None:
    held = part.stat().st_size if part.exists() else 0
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
    with requests.get(url, headers=headers, stream=True, timeout=_SECONDS_OF_SILENCE) as response:
        if held and response.status_code == requests.codes.range_not_satisfiable:
            return
        if response.status_code == requests.codes.not_found:
            raise OSError(f"There is no file at {url}. If the files have moved, give --mirror")
        response.raise_for_status()
        # A server that cannot resume sends the whole file.
        held *= response.status_code == requests.codes.partial_content
        size = held + response.raw.length_remaining if response.raw.length_remaining else None
        with part.open("ab" if held else "wb") as file, task(part.stem, size) as done:
            for block in response.raw.stream(_BLOCK, decode_content=False):
                file.write(block)
                done(file.tell())


def _is_whole(path: Path) -> bool:
    """A gzip file ends with a checksum, which reading to its end tests."""
    try:
        with gzip.open(path) as file:
            return file.seek(0, os.SEEK_END) > 0
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return False
