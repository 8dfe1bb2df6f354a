"""Execute every notebook, or those named. With --write, keep the fresh outputs in the files."""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

named = [Path(name) for name in sys.argv[1:] if name != "--write"]
for path in named or sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook, began = nbformat.read(path, as_version=4), time.perf_counter()
    NotebookClient(
        notebook, timeout=600, record_timing=False, extra_arguments=["--log-level=ERROR"]
    ).execute()
    print(f"{path.name}: ran in {time.perf_counter() - began:.0f} s", flush=True)
    if "--write" in sys.argv:
        for cell in (cell for cell in notebook.cells if "outputs" in cell):  # Notices of compiling.
            cell.outputs = [one for one in cell.outputs if one.get("name") != "stderr"]
        nbformat.write(notebook, path)
