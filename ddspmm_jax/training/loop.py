"""The training loop of both networks: sharded, checkpointed, and the same however often it is stopped."""

import contextlib
import dataclasses
import functools
import math
import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array
from tensorboardX import SummaryWriter
from tqdm import tqdm

from ddspmm_jax.core.config import imported
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.stopping import Stopped, deferred_signals
from ddspmm_jax.model.preset import StageConfig
from ddspmm_jax.runtime.threads import in_order
from ddspmm_jax.training import checkpoints
from ddspmm_jax.training.claims import claim

_VALIDATION_BATCHES = 4
_CHECK_EVERY = 20  # reading the loss stalls an accelerator, so it is summed there and read seldom

# (trained weights, other variables, batch, key, training) -> (loss, other variables)
Loss = Callable[[Any, Any, Any, Array, bool], tuple[Array, Any]]


class DivergedError(ArithmeticError):
    """The loss stopped being finite."""


class SavedAndStopped(Stopped):
    """SIGTERM came, and every process has stopped at one checkpoint."""


@dataclasses.dataclass(frozen=True)
class Examples:
    """Stems of these `lengths` in frames, and `crop(stem, start, frames)`, which makes one example."""

    lengths: Sequence[int]
    crop: Callable[[int, int, int], Any]

    def batch(self, config: StageConfig, *seed: int) -> Any:
        """A function of the seed alone, so that no iterator needs saving and all hosts agree."""
        rng = np.random.default_rng(seed)
        lengths = np.array(self.lengths)
        stems = rng.choice(len(lengths), config.batch, p=lengths / lengths.sum())
        starts = rng.integers(np.maximum(lengths[stems] - config.crop_frames, 0) + 1)
        crops = [
            self.crop(stem, start, config.crop_frames) for stem, start in zip(stems, starts, strict=True)
        ]
        return jax.tree.map(lambda *x: np.stack(x), *crops)


@dataclasses.dataclass(frozen=True)
class Task:
    """What one stage of training learns, and from what."""

    config: StageConfig
    loss: Loss
    weights: Any
    variables: Any
    training: Examples
    validation: Examples | None
    # Audio for TensorBoard, from weights and variables: of a validation stem, or else of a training stem.
    example_audio: Callable[[Any, Any], np.ndarray] | None
    grid: Grid = GRID

    @property
    def segments(self) -> int:
        """The size of its training data, in segments of 12 s."""
        return sum(math.ceil(length / self.grid.segment_frames) for length in self.training.lengths)

    @property
    def steps(self) -> int:
        """Those that are asked for, or else those of its epochs."""
        return self.config.steps or self.config.epochs * math.ceil(self.segments / self.config.batch)


def learning_rate(config: StageConfig, steps: int) -> optax.Schedule:
    """The schedule that `config` names, for a run of so many steps."""
    peak = config.learning_rate
    return {
        "constant": optax.constant_schedule(peak),
        "exponential": optax.exponential_decay(peak, config.decay_steps, config.decay_rate, staircase=True),
        "cosine": optax.warmup_cosine_decay_schedule(0.0, peak, min(steps // 20, 300), steps, peak / 200),
    }[config.schedule]


def _as_matrices(weights: Any) -> Any:
    """For Muon, a convolution's kernel is a matrix from a patch to the output channels."""

    def axes(x: Array) -> Any:
        return (
            optax.contrib.MuonDimensionNumbers(tuple(range(x.ndim - 1)), x.ndim - 1) if x.ndim > 1 else None
        )

    return jax.tree.map(axes, weights)


def optimizer(config: StageConfig, steps: int) -> optax.GradientTransformation:
    """The optimizer that `config` names, with its schedule and any clipping."""
    clip = optax.clip_by_global_norm(config.clip_norm) if config.clip_norm else optax.identity()
    rate = learning_rate(config, steps)
    # At this RMS, Muon's steps are as large as Adam's, so one learning rate suits both.
    muon = functools.partial(optax.contrib.muon, consistent_rms=0.2, weight_decay=config.weight_decay)
    muon_conv = functools.partial(muon, muon_weight_dimension_numbers=_as_matrices)
    known = {"adam": optax.adam, "muon": muon, "muon_conv": muon_conv}
    descent = imported(known.get(config.optimizer, config.optimizer))(rate)
    return optax.chain(clip, descent)


def training_step(
    loss: Loss, tx: optax.GradientTransformation, seed: int, ema_decay: float = 0.0
) -> Callable[[Any, Any, Any], Any]:
    """(state, batch, step number) -> state, where the state's "loss_sum" gathers the losses."""

    def step(state: dict[str, Any], batch: Any, number: Array) -> dict[str, Any]:
        key = jax.random.fold_in(jax.random.key(seed), number)
        (value, variables), gradient = jax.value_and_grad(loss, has_aux=True)(
            state["weights"], state["variables"], batch, key, True
        )
        updates, moments = tx.update(gradient, state["optimizer"], state["weights"])
        weights = optax.apply_updates(state["weights"], updates)
        # Early on the average is short, so that the first weights soon leave it.
        share = 1 - jax.numpy.minimum(ema_decay, number / (number + 9))
        average = state["average"] and optax.incremental_update(weights, state["average"], share)
        loss_sum = state["loss_sum"] + value
        return dict(
            weights=weights, variables=variables, optimizer=moments, average=average, loss_sum=loss_sum
        )

    return step


def initial_state(task: Task, tx: optax.GradientTransformation) -> dict[str, Any]:
    """What `training_step` takes at first."""
    state = {"weights": task.weights, "variables": task.variables, "loss_sum": np.float32(0)}
    return state | {
        "optimizer": jax.jit(tx.init)(task.weights),
        "average": task.weights if task.config.ema_decay else None,
    }


def _result(state: dict[str, Any]) -> tuple[Any, Any]:
    return state["average"] or state["weights"], state["variables"]


def _placed(tree: Any, sharding: NamedSharding) -> Any:
    def place(x: np.ndarray) -> Array:
        return jax.make_array_from_callback(x.shape, sharding, x.__getitem__)

    return jax.tree.map(lambda x: place(np.asarray(x)), tree)


def _asked_to_stop(signals: list[int], number: int) -> bool:
    """All processes must stop at one step, though the signal may reach only one."""
    if jax.process_count() == 1:
        return bool(signals)
    if number % _CHECK_EVERY and jax.default_backend() != "cpu":
        return False
    return bool(multihost_utils.process_allgather(np.bool_(bool(signals))).any())


class _Trainer:
    """A task's compiled steps, with the weights on every device and each batch split over them."""

    def __init__(self, task: Task, seed: int) -> None:
        if task.config.batch % (devices := jax.device_count()):
            raise InputError(
                f"A batch of {task.config.batch} cannot be split over {devices} devices. Use a multiple."
            )
        mesh = Mesh(np.array(jax.devices()), ("batch",))
        self.task = task
        self.everywhere = NamedSharding(mesh, PartitionSpec())
        self._split = NamedSharding(mesh, PartitionSpec("batch"))
        tx = optimizer(task.config, task.steps)
        step = training_step(task.loss, tx, seed, task.config.ema_decay)
        self.step = jax.jit(step, out_shardings=self.everywhere, donate_argnums=0)
        self.start = initial_state(task, tx)
        self._validate = jax.jit(lambda w, v, batch, n: task.loss(w, v, batch, jax.random.key(n), False)[0])

    def batch(self, examples: Examples, *seed: int) -> Any:
        """On the devices."""
        return _placed(examples.batch(self.task.config, *seed), self._split)

    def probes(self) -> dict[str, float]:
        """The loss of fixed weights on a fixed batch, which shows an edit of the network's code."""
        rng = np.random.default_rng(0)
        # Layers that begin at zero would hide an edit of those before them.
        random = jax.tree.map(lambda x: rng.normal(0, 0.1, np.shape(x)).astype(x.dtype), self.task.weights)
        state = _placed(self.start | {"weights": random}, self.everywhere)
        probed = self.step(state, self.batch(self.task.training, 0), 1)
        jax.block_until_ready(probed)  # or its exchanges between hosts could interleave with Orbax's
        return {f"JAX {jax.__version__} on {jax.devices()[0].device_kind}": float(probed["loss_sum"])}

    def validate(self, state: dict[str, Any], board: SummaryWriter, number: int) -> dict[str, float]:
        """Logs an example's sound, and gives the validation loss if there is one."""
        task = self.task
        losses = {}
        if task.validation:
            batches = [self.batch(task.validation, n) for n in range(_VALIDATION_BATCHES)]
            held_out = [self._validate(*_result(state), x, n) for n, x in enumerate(batches)]
            losses["validation"] = float(np.mean(jax.device_get(held_out)))
            board.add_scalar("loss/validation", losses["validation"], number)
        if task.example_audio:
            audio = task.example_audio(*jax.device_get(_result(state)))
            tag = "validation" if task.validation else "training"
            board.add_audio(tag, audio / max(1.0, np.abs(audio).max()), number, task.grid.rate_hz)
        board.flush()
        return losses


def _check_finite(arrays: Any, number: int, saved: int, folder: Path) -> None:
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(jax.device_get(arrays))):
        kept = f"The checkpoint of step {saved} in {folder} is intact." if saved else "Nothing was saved."
        raise DivergedError(f"The loss is not finite at step {number}. {kept} Try a lower learning rate.")


def _train(trainer: _Trainer, folder: Path, seed: int, save_every: int, stack: contextlib.ExitStack) -> Any:
    """The last state. Whatever must be closed afterwards is put on `stack`."""
    steps = trainer.task.steps
    leader = jax.process_index() == 0
    manager = stack.enter_context(checkpoints.checkpoints_in(folder))
    board = stack.enter_context(
        SummaryWriter(str(folder / "tensorboard"), flush_secs=10, write_to_disk=leader)
    )
    signals = stack.enter_context(deferred_signals([signal.SIGTERM]))
    checkpoints.remove_private_names(folder)
    saved, state = checkpoints.latest(manager, _placed(trainer.start, trainer.everywhere))
    logged = saved
    logged_sum = 0.0
    bar = tqdm(
        range(saved + 1, steps + 1), folder.name, steps, initial=saved, disable=not leader, mininterval=2
    )
    coming = in_order(lambda n: trainer.batch(trainer.task.training, seed, n), bar.iterable, 1, ahead=2)
    for number, batch in zip(bar, stack.enter_context(contextlib.closing(coming)), strict=True):
        state = trainer.step(state, batch, number)
        stopping = _asked_to_stop(signals, number)
        due = number % save_every == 0 or number == steps or stopping
        if due or number % _CHECK_EVERY == 0:
            _check_finite(state if due else state["loss_sum"], number, saved, folder)
            total = float(state["loss_sum"])
            board.add_scalar("loss/training", (total - logged_sum) / (number - logged), number)
            logged = number
            logged_sum = 0.0 if due else total
        if due:
            if not stopping:  # a kill may follow soon
                losses = {"training": total / (number - saved)} | trainer.validate(state, board, number)
                bar.set_postfix(losses, refresh=False)
            state["loss_sum"] = _placed(np.float32(0), trainer.everywhere)
            saved = number
            checkpoints.save(manager, number, state)
            checkpoints.remove_private_names(folder)
        if stopping:
            signals.clear()
            raise SavedAndStopped(signal.SIGTERM)
    return state


def run(task: Task, folder: Path, recipe: dict[str, Any], seed: int, save_every: int) -> tuple[Any, Any]:
    """Trains, or goes on from the checkpoints in `folder`. Returns the weights and other variables."""
    config = task.config
    trainer = _Trainer(task, seed)
    settings = {"schedule": dataclasses.asdict(config), "seed": seed, "ema_decay": config.ema_decay or None}
    claim(folder, recipe | settings, task.steps, trainer.probes())
    if jax.process_index() == 0:
        plan = f"{task.segments:,} segments, {task.steps:,} steps with a batch of {config.batch}"
        print(f"Training the {folder.name}: {plan}", file=sys.stderr)
    with contextlib.ExitStack() as stack:
        return jax.device_get(_result(_train(trainer, folder, seed, save_every, stack)))
