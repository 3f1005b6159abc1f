"""Writing a policy of Stable-Baselines3 as an ONNX network that is a law."""

import io
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium import wrappers

from sumo_vtg.common.files import PathLike, make_folder, write_atomically
from sumo_vtg.envs.unwrapping import layers_of
from sumo_vtg.errors import InputError
from sumo_vtg.laws.external.network import INPUTS_KEY

_INPUT = "observation"
_REMEDY = "Pass the environment as the model was trained in it, with the same arguments and wrappers."
_PASSIVE_WRAPPERS = {
    *("LaneVectorEnv", "FromGymnasium", "SyncVectorEnv", "DummyVecEnv", "VecMonitor", "VecCheckNan", "Monitor"),
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", "RecordEpisodeStatistics", "RecordVideo"),
    *("VecVideoRecorder", "RenderCollection", "HumanRendering", "NormalizeReward", "TransformReward", "ClipReward"),
    "ClipAction",  # the network clips its action in any case
}
"""The wrappers that change neither what a policy observes nor what its action does."""


class Scaling(NamedTuple):
    """The map from x to ``clip(factor * x + offset, low, high)``."""

    factor: Any = 1.0
    offset: Any = 0.0
    low: Any = -np.inf
    high: Any = np.inf


def _normalizing(statistics: Any, epsilon: float, limit: float = np.inf) -> Scaling:
    if statistics.count < 1:
        raise InputError("The wrapper that normalises observations has seen none. Load the one from the training.")
    factor = 1 / np.sqrt(statistics.var + epsilon)
    return Scaling(factor, -statistics.mean * factor, -limit, limit)


def _between(source: Any, target: Any) -> Scaling:
    """Return the linear map from one `Box` onto another."""
    factor = (target.high.astype(float) - target.low) / (source.high.astype(float) - source.low)
    return Scaling(factor, target.low - source.low * factor)


def _scalings(layers: Sequence[Any]) -> tuple[list[Scaling], list[Scaling]]:
    """Return what the wrappers do to an observation and to an action, each in the order in which it is done."""
    observing: list[Scaling] = []
    acting: list[Scaling] = []
    for layer in layers[:-1]:
        if (name := type(layer).__name__) == "VecNormalize":
            observing += [_normalizing(layer.obs_rms, layer.epsilon, layer.clip_obs)] if layer.norm_obs else []
        elif type(layer) in (wrappers.NormalizeObservation, wrappers.vector.NormalizeObservation):
            observing.append(_normalizing(layer.obs_rms, layer.epsilon))
        elif type(layer) is wrappers.RescaleObservation:
            observing.append(_between(layer.env.observation_space, layer.observation_space))
        elif type(layer) is wrappers.RescaleAction:
            acting.append(_between(layer.action_space, layer.env.action_space))
        elif name not in _PASSIVE_WRAPPERS:
            raise InputError(
                f"export cannot put the wrapper {name} into the network. If it changes neither observations nor "
                "actions, pass the environment without it."
            )
    return observing[::-1], acting


def _network(policy: Any, observing: Sequence[Scaling], acting: Sequence[Scaling]) -> Any:
    """Return a PyTorch module from rows of inputs in SI units to accelerations in m/s²."""
    import torch

    def scaled(values: Any, scalings: Sequence[Scaling]) -> Any:
        values = values.double()  # as the wrappers work
        for scaling in scalings:
            factor, offset, low, high = (torch.tensor(np.array(x, float)) for x in scaling)
            values = torch.minimum(torch.maximum(values * factor + offset, low), high)
        return values.float()

    class Law(torch.nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.policy = policy

        def forward(self, rows: Any) -> Any:
            rows = torch.where(torch.isnan(rows), torch.zeros_like(rows), rows)  # as `Observer.rows` does
            return scaled(self.policy._predict(scaled(rows, observing), deterministic=True), acting)

    return Law().eval()


def _check_fit(model: Any, layers: Sequence[Any]) -> None:
    """Refuse a model that cannot be written, or whose spaces are not those of the outermost layer."""
    if not hasattr(getattr(model, "policy", None), "squash_output"):
        raise InputError(f"export takes a model of Stable-Baselines3, such as PPO, not a {type(model).__name__}.")
    if hasattr(model.policy, "lstm_actor"):
        raise InputError("export cannot write a recurrent policy. Export it with PyTorch, with its state as an input.")
    for name, own in {"observation_space": layers[-1].observer.space, "action_space": layers[-1].accelerations}.items():
        outer = getattr(layers[0], f"single_{name}", None) or getattr(layers[0], name)
        if getattr(model, name) != (space := own if callable(outer) else outer):  # PettingZoo's are functions
            raise InputError(
                f"The model's {name} is {getattr(model, name)}, and the environment's is {space}. {_REMEDY}"
            )


def _with_normalizer(model: Any, layers: list[Any]) -> list[Any]:
    """Return the layers with the `VecNormalize` that the model was trained in, or refuse them if that is missing."""
    others = [layer for layer in layers if type(layer).__name__ != "VecNormalize"]
    given = next((layer for layer in layers if layer not in others), None)
    if own := model.get_vec_normalize_env():  # only a model that has not been saved and loaded knows it
        return [own, *others]
    # Training leaves two traces of it: an on-policy model keeps a raw observation, and any model a normalised one.
    kept_raw, last = hasattr(model, "rollout_buffer") and model._last_original_obs is not None, model._last_obs
    is_outside = (
        last is not None and ((last < model.observation_space.low) | (last > model.observation_space.high)).any()
    )
    if not given and (kept_raw or is_outside):
        raise InputError(f"The model was trained under VecNormalize. Put the one that you saved around it. {_REMEDY}")
    return layers


def export(model: Any, env: Any, path: PathLike) -> Path:
    """Write a trained policy as an ONNX file, which any command takes as a law. It gives the deterministic action.

    The file holds the names of its inputs, their clipping and scaling, and the scaling and clipping of the action.

    Parameters
    ----------
    model
        A model of Stable-Baselines3, such as PPO or SAC.
    env
        The environment that it was trained in, with its wrappers. `VecNormalize`, and Gymnasium's
        `NormalizeObservation`, `RescaleObservation` and `RescaleAction`, become part of the network. A wrapper that
        is not known is refused.
    """
    if Path(path).suffix.lower() != ".onnx":
        raise InputError(f"A law's network is known by its name, so {Path(path).name} must end in .onnx.")
    layers = layers_of(env)
    base = layers[-1]
    inputs, actions = base.observer.space, base.accelerations
    _check_fit(model, layers)
    observing, acting = _scalings(_with_normalizer(model, layers))
    own = model.action_space
    if model.policy.squash_output:
        acting.insert(0, Scaling((own.high - own.low) / 2, (own.high + own.low) / 2))
    else:
        acting.insert(0, Scaling(low=own.low, high=own.high))

    import onnx
    import torch

    # A copy on the CPU, by way of its weights, since a trained policy holds tensors that cannot be copied.
    policy = type(model.policy)(**model.policy._get_constructor_parameters())
    policy.load_state_dict(model.policy.state_dict())
    network = _network(
        policy,
        [Scaling(low=inputs.low, high=inputs.high), *observing],
        [*acting, Scaling(low=actions.low, high=actions.high)],
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the tracer warns of PyTorch's own checks of a distribution's arguments
        torch.onnx.export(
            network,
            (torch.tensor(np.array([inputs.low, inputs.high])).float(),),
            content := io.BytesIO(),
            input_names=[_INPUT],
            output_names=["acceleration"],
            dynamic_axes={name: {0: "cars"} for name in (_INPUT, "acceleration")},
            dynamo=False,
        )
    written = onnx.load_from_string(content.getvalue())
    onnx.helper.set_model_props(written, {INPUTS_KEY: json.dumps(list(base.observer.inputs))})
    make_folder(Path(path).parent)
    write_atomically(Path(path), written.SerializeToString())
    return Path(path)
