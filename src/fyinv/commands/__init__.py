"""``fyinv fit``, ``predict`` and ``score``, and their report page."""
