"""Take a job's data from its store, where they were read from the very same files before.

Repeating or resuming a job then parses nothing. On any doubt, the files are read.
"""

import logging

from mortdask.conventions import SeriesKey
from mortdask.data.fingerprint import Fingerprint
from mortdask.data.reading import is_unchanged
from mortdask.errors import IncompleteError, InputError
from mortdask.job.definition import Job
from mortdask.job.plan import JobData
from mortdask.store.store import Store

logger = logging.getLogger(__name__)


def recalled_data(job: Job, store: Store) -> JobData | None:
    """Return the job's data as the store holds them, or None if they have to be read."""
    try:
        return _recall(job, store)
    except (InputError, IncompleteError, OSError) as error:
        # If it matters, reading the files or running the job meets the same error.
        logger.debug("the data are read from their files: %s", error)
        return None


def _recall(job: Job, store: Store) -> JobData | None:
    # At a URL, parsing the files is quicker than fetching every series.
    if not store.files.is_local:
        return None
    reading = store.manifest().reading
    if not reading:
        return None
    fingerprint = Fingerprint(**reading["fingerprint"])
    data = job.data
    if not is_unchanged(
        fingerprint, data.source, data.hints, data.populations, data.sexes, job.folder
    ):
        return None
    all_series = [
        store.checked_series(*SeriesKey.from_name(name), checksum)
        for name, checksum in reading["series"].items()
    ]
    return JobData(all_series, reading["warnings"], fingerprint)
