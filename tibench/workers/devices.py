"""The torch devices that `--device` stands for."""

from tibench.errors import InputError, suggestion

DEVICES = ("auto", "cpu", "cuda", "mps")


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


def _cpu_only_build() -> bool:
    """Answer from torch's version, which saves the seconds that importing it takes."""
    from importlib.metadata import version

    return version("torch").endswith("+cpu")
