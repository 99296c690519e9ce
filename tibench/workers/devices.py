"""The torch devices that `--device` stands for."""

import math
from collections.abc import Iterable

from tibench.errors import InputError, suggestion

DEVICES = ("auto", "cpu", "cuda", "mps")
#: A worker's CUDA context takes about 0.5 GB, and its fit and torch's cache of freed blocks the rest.
GPU_BYTES_PER_WORKER = 2 * 2**30


def resolve_devices(name: str) -> list[str]:
    """List the devices to spread work over. "auto" means every CUDA device, or else MPS, or else the CPU.

    Raises:
        InputError: If the name is unknown, or this machine has no such device.
    """
    kind = name.partition(":")[0]
    if kind not in DEVICES:
        raise InputError(f'Unknown device "{name}". Choose {", ".join(DEVICES)}.{suggestion(name, DEVICES)}')
    if name == "cpu" or (name == "auto" and _cpu_only_build()):
        return ["cpu"]
    import torch

    present = [f"cuda:{index}" for index in range(torch.cuda.device_count() if torch.cuda.is_available() else 0)]
    if torch.backends.mps.is_available() and (name == "mps" or not present):
        present.append("mps")
    if name == "auto":
        return present or ["cpu"]
    if chosen := [device for device in present if name in (device, device.partition(":")[0])]:
        return chosen
    raise InputError(
        f"Device {name} is not available: torch {torch.__version__} finds {', '.join(present) or 'only the CPU'}. "
        "Use --device auto, or install a build of torch for your GPU."
    )


def kind_of(devices: Iterable[str]) -> str:
    """The devices' names without their numbers."""
    return "+".join(sorted({device.partition(":")[0] for device in devices}))


def most_workers(device: str) -> float:
    """How many workers, busy or idle, a device has the memory for."""
    if not device.startswith("cuda"):
        return math.inf
    import torch

    return max(1, torch.cuda.get_device_properties(device).total_memory // GPU_BYTES_PER_WORKER)


def _cpu_only_build() -> bool:
    """Answer from torch's version, which saves the seconds that importing it takes."""
    from importlib.metadata import version

    return version("torch").endswith("+cpu")
