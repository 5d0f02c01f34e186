"""Only in projects of format 1: make the folder that their `stamp` stage watches."""

from ratecraft.core.progress import tell
from ratecraft.project.upgrading import first_format


def run() -> None:
    first_format.sign_package("locate")
    tell(
        "Warning: this is the pipeline of ratecraft 0.1. It can miss a change under a name such "
        "as `size` in params.yaml. Run `ratecraft upgrade`."
    )
