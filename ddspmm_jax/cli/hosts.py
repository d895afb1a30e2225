"""The flags of the commands that can run on several hosts."""

from typing import Any

from absl import flags

from ddspmm_jax.jobs import hosts


def define_hosts(values: flags.FlagValues, module_name: str) -> None:
    """`module_name` is the command's, under which --help looks for flags."""
    own: dict[str, Any] = {"flag_values": values, "module_name": module_name}
    flags.DEFINE_string("coordinator", "", "HOST:PORT of process 0, or 'auto' on TPU pods and Slurm.", **own)
    flags.DEFINE_integer("processes", None, "Number of processes, with --coordinator.", 1, **own)
    flags.DEFINE_integer("process_id", None, "This process's number, from 0.", 0, **own)


def join_hosts(values: flags.FlagValues, *, together: bool = False) -> hosts.Host:
    """This process's place among those that the flags name."""
    return hosts.join(values.coordinator, values.processes, values.process_id, together=together)
