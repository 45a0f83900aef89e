"""Runs keyed calls on dask, here or through a job queue. Knows nothing of images.

`calls` has the vocabulary, `pool` hands calls to workers, and `connect` opens a pool on local
processes (`local`), on a queue's jobs (`jobs`) or on a scheduler that is already running.
"""
