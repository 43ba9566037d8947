"""What the site has beyond the plain pages: its navigation, the API and the notebooks."""

import base64
import inspect
import json
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

import chronogrid

ROOT = Path(__file__).parent.parent
API = "python.md"


def on_config(config: Any) -> None:
    """The navigation is that of index.md."""
    _, *groups = (ROOT / "docs" / "index.md").read_text("utf-8").split("\n## ")
    config.nav = ["index.md"]
    for group in groups:
        heading, _, text = group.partition("\n")
        links = re.findall(r"(?m)^- \[(.*?)\]\((.*?)\)", _relinked(text, "docs"))
        pages = [{title.replace("`", ""): page} for title, page in links]
        config.nav.append({heading: pages + [{"Python API": API}] * (heading == "Reference")})


def on_files(files: Files, config: Any) -> None:
    made: dict[str, Any] = {API: "\n\n".join(_api())}
    for path in sorted((ROOT / "examples").glob("*.ipynb")):
        made[f"notebook-{path.stem}.md"] = "\n\n".join(_notebook(path, made))
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    return markdown if page.file.generated_by else _relinked(markdown, "docs")


def _relinked(markdown: str, folder: str) -> str:
    """Links between files of the repository, as links within the site's one folder."""

    def on_site(link: re.Match[str]) -> str:
        path = posixpath.normpath(f"{folder}/{link[1]}").removeprefix("docs/")
        return "](" + re.sub(r"^examples/(\w+)\.ipynb", r"notebook-\1.md", path)

    return re.sub(r"\]\(([\w./-]+\.(?:md|ipynb))", on_site, markdown)


def _notebook(path: Path, pictures: dict[str, Any]) -> Iterator[str]:
    """Its cells, with the outputs that `make notebooks` stored."""
    for number, cell in enumerate(json.loads(path.read_text("utf-8"))["cells"]):
        source = "".join(cell["source"])
        is_code = cell["cell_type"] == "code"
        yield f"```python\n{source}\n```" if is_code else _relinked(source, "examples")
        for index, output in enumerate(cell.get("outputs", ())):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                name = f"pictures/{path.stem}-{number}-{index}.png"
                pictures[name] = base64.b64decode("".join(data["image/png"]))
                yield f"![The figure of the code above]({name})"
            elif "text/html" in data:
                table = re.search(r"(?s)<table.*</table>", "".join(data["text/html"]))
                yield re.sub(r"<table.*?>", "<table>", table[0]) if table else ""
            else:
                yield f"```text\n{''.join(data['text/plain']).rstrip()}\n```"
    yield f"This page is the notebook `examples/{path.name}`."


def _api() -> Iterator[str]:
    yield "# Python API"
    yield "What `chronogrid` exports. [Commands and functions](api.md) gives the overview."
    for name in sorted(chronogrid.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(chronogrid, name)
        yield f"## `{name}`"
        yield from _described(name, thing)
        for method, function in inspect.getmembers(thing, inspect.isfunction):
            if inspect.isclass(thing) and method[0] != "_" and function.__doc__:
                yield f"### `{name}.{method}`"
                yield from _described(method, function)


def _described(name: str, thing: Any) -> Iterator[str]:
    if inspect.isfunction(thing):
        given = inspect.signature(thing).parameters.values()
        bare = [one.replace(annotation=one.empty) for one in given if one.name != "self"]
        yield f"```python\n{name}{inspect.Signature(bare)}\n```"
    for section in griffe.Docstring(inspect.getdoc(thing) or "").parse("numpy", warnings=False):
        if section.kind == "text":
            yield section.value
            continue
        yield f"**{section.title or section.kind.value.capitalize()}**"
        if section.kind == "examples":
            for kind, text in section.value:
                yield text if kind == "text" else f"```pycon\n{text}\n```"
        elif section.kind == "admonition":
            yield section.value.contents
        else:
            yield "\n".join(map(_item, section.value))


def _item(item: Any) -> str:
    name = f"`{item.name}`" if getattr(item, "name", "") else ""
    kind = f"*{item.annotation}*" if item.annotation else ""
    default = f"default `{item.value}`" if getattr(item, "value", None) else ""
    head = ", ".join(filter(None, (name, kind, default)))
    return f"- {': '.join(filter(None, (head, ' '.join(item.description.split()))))}"
