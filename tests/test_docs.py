"""The manual is run as it is written."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import click
import pytest
from commands import spicegen, spicegen_json

import spicegen as package
from spicegen.cli import main
from spicegen.cli.group import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"[#*] ([\w-]+\.\w+)\n")


def commands_in(text, prompt=""):
    lines = (line.strip() for line in text.replace("\\\n", " ").splitlines())
    found = (line.removeprefix(prompt) for line in lines if line.startswith(f"{prompt}spicegen "))
    return [shlex.split(line, comments=True)[1:] for line in found]


def parse(words):
    context = click.Context(main)
    main.get_command(context, words[0]).make_context(words[0], words[1:], parent=context)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("spicegen [a-z]|```python", page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_commands_and_code_run(page):
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for kind, text in BLOCK.findall(page.read_text("utf-8")):
        if kind in ("toml", "spice", "csv") and (named := FILE_NAME.match(text)):
            Path(named[1]).write_text(text, "utf-8")
        elif kind == "python":
            exec(compile(text, str(page), "exec"), names)
        for words in commands_in(text) if kind == "sh" else ():
            spicegen(*words)
        for words in commands_in(text, "$ ") if kind == "console" else ():
            parse(words)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", BLOCK.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_table_of_keys_is_current():
    script = runpy.run_path(str(ROOT / "scripts" / "settings_table.py"))
    assert script["page"]() == script["PAGE"].read_text("utf-8"), "run scripts/settings_table.py"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example_that_parses(name):
    examples = commands_in(spicegen(name, "--help").stdout.partition("Example:")[2])
    assert examples
    for words in examples:
        parse(words)


def test_every_key_of_a_run_and_every_public_name_is_documented():
    record = spicegen_json("simulate", "sample:camera", "--crop", 3, "--model", "tsc")
    runs, api = ((ROOT / "docs" / name).read_text("utf-8") for name in ("runs.md", "api.md"))
    assert [key for key in [*record, *record["input"]] if f"`{key}`" not in runs] == []
    assert [n for n in package.__all__ if f"`{n}" not in api or not getattr(package, n)] == []
