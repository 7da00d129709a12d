"""What release 0.1.0 (commit 797b6bf) promised: its interface, its recipes, its numbers and its store.

These tests use public names, the command and files, and nothing else, so they hold whatever moves inside.
Additions pass. Only the files in ``numbers/`` may be replaced, one at a time, by a commit that changes
those numbers on purpose (and raises the method's `revision`)::

    python -m tests.released.freeze kalman auto

One default has changed, because it gave wrong results: `svd` tunes on every day, as its paper's tables do.
"""
