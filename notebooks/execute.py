"""Run the notebooks: ``python notebooks/execute.py``, with ``--store`` to keep their output.

The Treasury bill notebook needs ``dtb3.csv`` in the folder that ``CTARMODELS_TEST_DATA`` names.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def main():
    os.environ.pop("MPLBACKEND", None)
    data = os.environ.get("CTARMODELS_TEST_DATA")
    with tempfile.TemporaryDirectory() as folder:
        if data:
            shutil.copy(Path(data) / "dtb3.csv", Path(folder) / "DTB3.csv")
        for path in sorted(Path(__file__).parent.glob("*.ipynb")):
            if path.stem == "treasury_bill" and not data:
                print(f"{path.name}: skipped, as CTARMODELS_TEST_DATA is not set")
                continue
            notebook = nbformat.read(path, as_version=4)
            NotebookClient(notebook, timeout=1200, record_timing=False).execute(cwd=folder)
            if "--store" in sys.argv:
                nbformat.write(notebook, path)
            print(f"{path.name}: ran")


if __name__ == "__main__":
    main()
