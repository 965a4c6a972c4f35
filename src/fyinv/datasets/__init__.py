"""The pipeline's data: the paper's examples, worked problems and loaders of public data sets.

A loader downloads its files on first use, or reads them from the folder that ``FYINV_DATA_DIR`` names. It returns a
``Recorded``, which holds the ``problem`` and all ``rows``: their ``contexts``, ``decisions`` and ``per_row`` keywords.
Its ``sample(seed, replication)`` splits them into ``train`` and ``test``.
"""
