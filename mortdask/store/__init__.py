"""The store: a folder of zarr groups with the data, fits and forecasts of one or more jobs.

Terms:
    manifest  The root's list of what the store is meant to hold.
    entry     One forecast in the manifest, with its size: draws, last year, measures and ages.
    basis     A digest of what an entry's fit was made from: the seed, the data and the options.
    variant   A digest of an entry's scenario, and of the data that score it if it is a backtest.
    reach     The series that a scenario changes.
    record    What draws are made from: a projection, refits or a scenario's change.
    shard     A file of consecutive draws, which one task writes. The engine calls it a chunk.
    receipt   The note in a shard that says which draws of which forecast it holds.
    fence     A file that stands while a run holds the lock. Without it the run cannot write.
    growth    A run that adds to a store, or makes its forecasts larger.
    goal      The manifest that a growth is working towards.
    stage     The hidden folder that a growth writes to. The store's own files are its home.
    landing   The move of a growth's files from the stage to their home.
    outgrown  Said of an earlier size or earlier data, which an incomplete growth has replaced.

Modules, from the bottom up:
    Bytes     `files` and `remote` read and write whole files, `stage` lays the stage over them,
              and `lock` admits one run at a time. `disk` spares system calls, and `listing` and
              `ranges` spare requests.
    Zip       `zipping` packs a store into one file, which `zipped` and `zip_directory` read.
    Zarr      `arrays`, `groups` and `shards` write zarr v3 with checksums. `packing` turns
              projections into bytes.
    Contents  `manifest`, `observed`, `records`, `changes`, `description` and `layout` say how each
              thing is kept. `formats` is the adapter through which earlier formats are read.
              `fit_records` reads records as `projections`, of which `recent` keeps the latest.
    Access    `Store` in `store` gives the manifest, data, fits and records, and `StoredForecast`
              in `forecast` gives one forecast. `simulation` loads what its draws are made from,
              `opening` opens many at once, and `outdated` finds superseded results. `summary`
              gathers all statistics, and `summary_index` finds them there, by their `extent`.
              `summary_unindexed` reads a summary of an earlier release.
    Growing   `course` leads a run through the store, and is the place to start. `growth` joins a
              job to a manifest, with `resizing`, `reach` and `conflicts`. `keeping` chooses what
              is to land, and `landing` moves it.
"""
