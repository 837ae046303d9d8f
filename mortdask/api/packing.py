"""Pack a store into one zip."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mortdask.api.request import Location
from mortdask.errors import IncompleteError, InputError, ResultWarning
from mortdask.results.results import Results
from mortdask.results.status import status_frame
from mortdask.store.files import PARTIAL, Files
from mortdask.store.forecast import StoredForecast
from mortdask.store.landing import unfinished_growth
from mortdask.store.lock import live_holder
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.remote import RemoteFiles
from mortdask.store.store import Store, zip_named_by
from mortdask.store.zipped import ENDING, ZippedFiles
from mortdask.store.zipping import write_zip


@dataclass(frozen=True)
class Packed:
    """Where a zip was written, and what the user must be told of it."""

    location: str
    warnings: list[str]


def _target_of(source: Store, out: Location) -> ZippedFiles:
    """Return the zip that is to be written, or raise `InputError` if `out` cannot be one."""
    if not str(out).lower().endswith(ENDING):
        raise InputError(f"{out} must end in {ENDING}, by which a packed store is known")
    target = zip_named_by(out)
    if target is None:
        raise InputError(f"{out} is a folder; choose another name for the zip")
    home = source.location.rstrip("/")
    if target.root == home or target.root.startswith(f"{home}/"):
        raise InputError(f"{out} is in the store that is to be packed; choose a place outside it")
    return target


def _refuse_to_replace(target: ZippedFiles) -> None:
    if target.folder.size(target.name) is not None:
        raise InputError(f"{target.root} exists. Choose another name, or pass --overwrite")


def _manifest_at_rest(store: Store) -> Manifest:
    """Return the manifest of a store that nothing is changing, or raise `InputError`."""
    manifest = store.manifest()
    holder = live_holder(store.files)
    if holder is not None:
        raise InputError(
            f"{store.location} is in use by a run ({holder}); pack it when that has ended"
        )
    if manifest.landing:
        raise InputError(
            f"a growth of {store.location} was cut off while it was being moved into place; "
            "run its job again, and then pack the store"
        )
    return manifest


def _finished(store: Store, manifest: Manifest) -> list[Entry]:
    return [entry for entry in manifest.forecasts if StoredForecast(store, entry).done]


def _verified(packed: Store, source: Store, manifest: Manifest) -> list[str]:
    """Check all that the zip holds, and return the warnings on it. Raise if it is not sound."""
    has_changed = _manifest_at_rest(source) != manifest or packed.manifest() != manifest
    if has_changed or _finished(source, manifest) != _finished(packed, manifest):
        raise InputError(
            f"{source.location} changed while it was being packed, or some of its folders are "
            "links, which are not followed"
        )
    status = status_frame(packed, manifest, verify=True)
    reasons = status.loc[status["state"] == "damaged", "reason"]
    if len(reasons):
        raise IncompleteError(
            f"{source.location} is damaged, and is not packed: {reasons.iloc[0]}. "
            "`mortdask status --verify` lists all damage, and running the job again repairs it"
        )

    texts = []
    counts = status["state"].value_counts()
    lacking = [f"{counts[state]} {state}" for state in ("pending", "failed") if state in counts]
    if lacking:
        listed = " and ".join(lacking)
        texts.append(f"the store is unfinished: of its {len(status)} forecasts, it has {listed}")
    if unfinished_growth(source, manifest):
        texts.append("the store has an unfinished growth, which is left out of the zip")
    return texts


@contextmanager
def _draft_for(target: ZippedFiles) -> Iterator[Path]:
    """Give a path on a disk for the zip, until it is whole. What is left there is removed."""
    folder = Path(target.folder.root if target.is_local else tempfile.gettempdir())
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / f".{os.urandom(8).hex()}{PARTIAL}"
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def pack_store(store: Location, out: Location, *, overwrite: bool) -> Packed:
    """Write the zip under another name, verify it, and only then put it in its place."""
    source = Store(store)
    target = _target_of(source, out)
    manifest = _manifest_at_rest(source)
    try:
        if not overwrite:
            _refuse_to_replace(target)
        with _draft_for(target) as draft:
            write_zip(source.files, draft)
            packed = Store(ZippedFiles(Files(str(draft.parent)), draft.name))
            texts = _verified(packed, source, manifest)
            if not overwrite:
                _refuse_to_replace(target)  # Packing may have taken long.
            if isinstance(target.folder, RemoteFiles):
                target.folder.upload(draft, target.name)
            else:
                draft.replace(target.root)
    except OSError as error:
        raise InputError(f"{source.location} cannot be packed into {out}: {error}") from None
    return Packed(target.root, texts)


def pack(store: Location, out: Location, *, overwrite: bool = False) -> Results:
    """Pack a store into one zip, which mortdask and xarray read in place.

    A store that is damaged, or that a run is writing to, is refused. An unfinished one is packed,
    with a warning.

    Args:
        store: A folder or an fsspec URL.
        out: The file to write, whose name ends in `.zip`. It may be at a URL.
        overwrite: Replace that file, if it exists.

    Returns:
        The packed store, opened.

    >>> mortdask.pack("quickstart.zarr", "results.zip").query().equals(results.query())
    True
    """
    packed = pack_store(store, out, overwrite=overwrite)
    for text in packed.warnings:
        warnings.warn(text, ResultWarning, stacklevel=2)
    return Results(packed.location)
