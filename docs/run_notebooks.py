"""Runs the notebooks that are named, and stores their outputs, with figures as pictures."""

import os
import sys
import tempfile

import nbclient
import nbformat

PICTURES = "import plotly.io; plotly.io.renderers['png'].width = 900"

if __name__ == "__main__":
    os.environ["PLOTLY_RENDERER"] = "png"
    for path in sys.argv[1:]:
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            nbclient.NotebookClient(
                notebook,
                record_timing=False,
                coalesce_streams=True,
                extra_arguments=[f"--IPKernelApp.exec_lines={PICTURES}"],
            ).execute(cwd=folder)
        for cell in notebook.cells:
            if "outputs" in cell:  # progress and warnings hold this machine's paths
                cell.outputs = [one for one in cell.outputs if one.get("name") != "stderr"]
        nbformat.write(notebook, path)
