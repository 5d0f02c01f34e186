"""The choice of where tensors live."""

from typing import TYPE_CHECKING

from ratecraft.core.errors import RatecraftError

if TYPE_CHECKING:
    import torch

DEVICE_PATTERN = r"^(auto|cpu|mps|cuda(:\d+)?)$"


def choose_device(name: str) -> "torch.device":
    """Resolve `device` from params.yaml: `auto` takes CUDA, then MPS, then the CPU."""
    import torch

    # A card whose driver is too old is counted, but cannot be used.
    cards = torch.cuda.device_count()
    cards = cards if cards and name != "cpu" and torch.cuda.is_available() else 0
    present = [f"cuda:{index}" for index in range(cards)]
    present += ["mps"] * torch.backends.mps.is_available() + ["cpu"]
    wanted = {"auto": present[0], "cuda": "cuda:0"}.get(name, name)
    if wanted not in present:
        raise RatecraftError(
            f"params.yaml asks for device '{name}', but PyTorch finds only {', '.join(present)} "
            "here. Set `device: auto`, or install a PyTorch build and a driver for that device."
        )
    return torch.device(wanted)
