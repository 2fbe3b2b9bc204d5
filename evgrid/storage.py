"""Files on a local disk or behind a URL, with the few operations that both can do safely.

No name is ever expanded as a glob except by `matching`, so brackets in a path are only brackets.
"""

import glob
import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
from zarr.storage import FsspecStore, LocalStore

from evgrid.errors import InputError, is_out_of_space

STAGING = ".evgrid-partial"  # the folder in which a result is built
UNFINISHED = ".partial"  # Zarr ends the names of its own half-written chunks alike
# Other processes write while this one looks, so a remembered listing would be wrong.
_OPTIONS = {"use_listings_cache": False}
_REQUESTS_AT_ONCE = 16
_TRIAL_BYTES = 2**20


def is_url(name: str) -> bool:
    return "://" in name and not name.startswith("file://")


@dataclass(frozen=True)
class Location:
    """An absolute path, or a URL that fsspec knows."""

    url: str

    @classmethod
    def of(cls, name: str | os.PathLike[str]) -> "Location":
        text = str(name) if "://" in str(name) else os.fspath(name)
        if is_url(text):
            return cls(text.rstrip("/"))
        return cls(str(Path(text.removeprefix("file://")).absolute()))

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}" if self.is_remote else str(Path(self.url, name)))

    @property
    def is_remote(self) -> bool:
        return is_url(self.url)

    @property
    def can_be_listed(self) -> bool:
        """A web server need not tell which files it has."""
        return not self.url.startswith(("http:", "https:"))

    @property
    def name(self) -> str:
        return Path(self.url).name

    @property
    def parent(self) -> "Location":
        return Location(self.url.rpartition("/")[0] if self.is_remote else str(self.local.parent))

    @property
    def local(self) -> Path:
        assert not self.is_remote
        return Path(self.url)

    def _found(self) -> tuple[Any, str]:
        if not self.is_remote:
            return fsspec.filesystem("file"), self.url
        try:
            return fsspec.url_to_fs(self.url, **_OPTIONS)
        except (ImportError, ValueError) as error:
            raise InputError(
                f"{self}: this kind of URL cannot be opened ({error}). For S3 and HTTP, install "
                "evgrid[remote]; for other stores, their fsspec package."
            ) from None

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """For the first contact, when a failure is most likely one of address or credentials."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # each file system has errors of its own
            remedy = "the address and your credentials" if self.is_remote else "its permissions"
            raise InputError(f"{self}: cannot be reached ({error}). Check {remedy}.") from None

    def is_within(self, other: "Location") -> bool:
        if self.is_remote or other.is_remote:
            return f"{self.url}/".startswith(f"{other.url}/")
        return self.local.resolve().is_relative_to(other.local.resolve())

    def exists(self) -> bool:
        files, path = self._found()
        return bool(files.exists(path))

    def is_file(self) -> bool:
        files, path = self._found()
        return bool(files.isfile(path))

    def matching(self) -> list["Location"]:
        """What this names as a glob."""
        if not self.is_remote:
            return [Location(name) for name in sorted(glob.glob(self.url, recursive=True))]  # noqa: PTH207
        files, path = self._found()
        return [Location(files.unstrip_protocol(name)) for name in sorted(files.glob(path))]

    def files(self) -> dict[str, str]:
        """Each file at any depth, by relative name, with a stamp that changes when it does."""
        files, path = self._found()
        path = files._strip_protocol(path)
        found = {path: files.info(path)} if self.is_file() else files.find(path, detail=True)
        keys = ("size", "mtime", "ETag", "etag", "LastModified", "updated")
        return {
            name[len(path) :].lstrip("/"): repr([about[key] for key in keys if key in about])
            for name, about in found.items()
            if not name.endswith("/")
        }

    def sizes(self, entries: Iterable[str]) -> dict[str, int]:
        """The size of each file that is one of these entries, or is inside one."""
        if self.is_remote:
            files, path = self._found()
            found = files.find(path := files._strip_protocol(path), detail=True)
            return {name[len(path) :].lstrip("/"): about["size"] for name, about in found.items()}
        sizes, waiting = {}, list(entries)
        while waiting:
            name = waiting.pop()
            with suppress(FileNotFoundError, NotADirectoryError):
                about = os.stat(path := f"{self.url}/{name}")  # noqa: PTH116  (a Path is slower)
                if stat.S_ISDIR(about.st_mode):
                    waiting += [f"{name}/{inside}" for inside in os.listdir(path)]  # noqa: PTH208
                else:
                    sizes[name] = about.st_size
        return sizes

    def free_bytes(self) -> float:
        """Return the room on the disk that would hold this; object storage has no end."""
        if self.is_remote:
            return float("inf")
        existing = next(path for path in (self.local, *self.local.parents) if path.exists())
        return shutil.disk_usage(existing).free

    def open(self) -> Any:
        files, path = self._found()
        return files.open(path, "rb", cache_type="blockcache", block_size=2**22)

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        files, path = self._found()
        return bytes(files.cat_file(path, start=start, end=stop))

    def write(self, *pieces: bytes | memoryview) -> None:
        with self.writing() as path, path.open("wb") as file:
            file.writelines(pieces)

    def create(self, content: bytes) -> None:
        """Raises FileExistsError if anyone else got there first."""
        files, path = self._found()
        files.pipe_file(path, content, mode="create")

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A local path to write. The file then appears here whole, or not at all."""
        beside = None if self.is_remote else self.local.parent
        if beside:
            beside.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(UNFINISHED, ".", beside) as folder:
            try:
                yield (draft := Path(folder, self.name))
            except Exception as error:
                if not isinstance(error, InputError) and not is_out_of_space(error):
                    check_room(Path(folder))
                raise
            if beside:
                draft.replace(self.local)
            else:
                files, path = self._found()
                files.put_file(str(draft), path)

    def copy_to(self, target: "Location") -> None:
        """Within one file system, at no cost where that allows it; or else down to a local disk."""
        files, path = self._found()
        if target.is_remote:
            files.cp_file(path, target._found()[1])
            return
        target.local.parent.mkdir(parents=True, exist_ok=True)
        target.local.unlink(missing_ok=True)
        if self.is_remote:
            files.get_file(path, target.url)
            return
        try:
            target.local.hardlink_to(self.local)
        except OSError:
            shutil.copyfile(self.local, target.local)

    def remove(self) -> None:
        """A file or a whole folder, if it is there."""
        if self.is_remote:
            files, path = self._found()
            self.each(lambda name: files.rm_file(f"{path}/{name}".rstrip("/")), self.files())
        elif self.local.is_dir() and not self.local.is_symlink():
            shutil.rmtree(self.local, ignore_errors=True)  # a task may be writing in it still
        else:
            self.local.unlink(missing_ok=True)

    def each(self, action: Callable[[str], Any], names: Iterable[str]) -> list[Any]:
        """Many at once where each is a request over the network."""
        if not self.is_remote:
            return [action(name) for name in names]
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(action, names))

    def store(self, read_only: bool = True) -> Any:
        """For Zarr and xarray."""
        if self.is_remote:
            # To fetch an object in parts, s3fs first asks its size, which doubles the requests.
            whole = {"max_concurrency": 1} if self.url.startswith(("s3:", "s3a:")) else {}
            return FsspecStore.from_url(self.url, _OPTIONS | whole, read_only=read_only)
        return LocalStore(self.local, read_only=read_only)


def check_room(drafts: Path) -> None:
    """Raise the system's own error if the largest draft in a folder cannot grow.

    GDAL, SQLite and HDF5 each report a full disk in their own way, or not at all.
    """
    written = [path for path in drafts.iterdir() if path.is_file()]
    largest = max(written, key=lambda path: path.stat().st_size, default=drafts / "trial")
    try:
        with largest.open("ab", buffering=0) as file:
            size, trial = (
                file.tell(),
                memoryview(os.urandom(_TRIAL_BYTES)),
            )  # zeros may take no room
            try:
                while trial:
                    trial = trial[file.write(trial) :]
            finally:
                file.truncate(size)
    except OSError as error:
        if is_out_of_space(error):
            raise


@contextmanager
def downloaded(locations: list[Location]) -> Iterator[list[Path]]:
    """Local paths for readers that need them. Their errors still name the URL."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [
            Path(folder, str(i), location.name) if location.is_remote else location.local
            for i, location in enumerate(locations)
        ]
        fetched = [pair for pair in zip(locations, paths, strict=True) if pair[0].is_remote]
        for location, path in fetched:
            with location.reaching():
                location.copy_to(Location.of(path))
        try:
            yield paths
        except InputError as error:
            message = str(error)
            for location, path in fetched:
                message = message.replace(str(path), location.url)
            raise InputError(message) from None
