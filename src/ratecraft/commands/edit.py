"""`ratecraft edit`: the editor for a tariff, on a local page."""

import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

from ratecraft.core.progress import tell
from ratecraft.editor.files import ProjectFiles
from ratecraft.editor.server import serve
from ratecraft.editor.session import Session
from ratecraft.project import paths


def edit_model(name: str | None, *, browser: bool) -> None:
    files = ProjectFiles(paths.find_project(Path()), name)
    session = Session(files)
    if session.stale:
        tell(f"Warning: the results of {files.name} are stale: {session.stale}. Run `dvc repro`.")

    def announce(address: str) -> None:
        others = f" With --model you can also edit {', '.join(files.others)}." * bool(files.others)
        print(f"Editing {files.name}.{others} Press Ctrl+C to stop.\n{address}", flush=True)
        if browser:
            # A browser that runs in the terminal would otherwise wait for the server for ever.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    with suppress(KeyboardInterrupt):
        serve(session, announce)
    if session.draft.edits != session.draft.saved:
        print("Some edits are not in params.yaml. They will be back when you next open the editor.")
