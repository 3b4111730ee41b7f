"""Save a run and resume it. docs/checkpoints.md defines the format.

A checkpoint is a set of named arrays in three parts: the `problem` that it belongs to, the
mathematical `core` that every release can go on from, and the `working` state that gives the same
bits under the release that wrote it. `snapshot` joins them, `file` stores them, and `keeper`
decides when.
"""
