"""Recordings into result folders: one, or a manifest of many on several hosts.

Run the same command again after any stop, or after mending or adding rows. It skips a job that is done,
unless one of these has changed:

- its row, the settings or the model;
- the name or the content of one of its input files. A file may move to another folder;
- the release of ddspmm-jax, JAX, Flax, Optax or NumPy, or JAX's settings for random numbers. So one table
  never mixes two releases, and after an upgrade every job is done again;
- its outputs, if one is missing.

A row whose input is missing is reported as failed, and left out of `notes.csv`. Its earlier result stays in
its folder, and counts again once the file is back.

A job that was under way goes on from its last finished segment. It is taken last, in case it was what ended
the process, and after two such ends it runs alone.

Processes that a launcher or the flags number never connect to each other, so the death of one ends no other,
unless the launcher ends them: `mpirun` does, and `srun` with `--kill-on-bad-exit`. Anywhere else, `auto` asks
`jax.distributed` for the numbers, and they stay connected. On a TPU pod, libtpu also joins the hosts by
itself, so all must start together, and the loss of one may end them all. The same command then goes on from
what was saved.

Process K takes every N-th job, and then any that no other has begun. A process holds all of its jobs by one
lock, which a kill frees, so the survivors finish what a dead process leaves. Each process waits until all
jobs are settled, and writes the same tables.
"""
