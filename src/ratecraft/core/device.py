"""The choice of where tensors live."""

from typing import TYPE_CHECKING

from ratecraft.core.errors import RatecraftError

if TYPE_CHECKING:
    import torch

DEVICE_PATTERN = r"^(auto|cpu|mps|cuda(:\d+)?)$"


def choose_device(name: str) -> "torch.device":
    """Resolve `device` from params.yaml: `auto` takes CUDA, then MPS, then the CPU."""
    import torch

    present = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    present += ["mps"] * torch.backends.mps.is_available() + ["cpu"]
    wanted = {"auto": present[0], "cuda": "cuda:0"}.get(name, name)
    if wanted not in present:
        raise RatecraftError(
            f"params.yaml asks for device '{name}', but PyTorch finds only {', '.join(present)} "
            "here. Set `device: auto`, or install a PyTorch build for that device."
        )
    return torch.device(wanted)
