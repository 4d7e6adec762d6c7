"""Follow a page of docs/tutorials as its reader would, in an empty folder.

| On the page | What happens |
|---|---|
| A block whose first comment is a file's name | It is saved as that file |
| A link to a script beside the page | The script is copied |
| A `sh` block | Each line is run, and must succeed with no warning |
| A `sh slurm` block | Nothing, since it needs Slurm |
| A `text` block | The last `sh` block must have printed these lines. `...` is any text |
| A number in bold | It must have printed that number, or its negative |
| A picture with a title | The commands must have written the file that the title names |

A figure agrees if it rounds from the printed one, give or take the ± that follows that.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parents[1] / "docs/tutorials"
PAGES = sorted(FOLDER.glob("*.md"))
NUMBER = r"(?<![\w.])[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
PARTS = re.compile(
    r"^```(?P<kind>[^\n]*)\n(?P<block>.*?)^```$"
    r'|!\[[^]]*\]\((?P<picture>\S+) "(?P<source>[^"]+)"\)'
    r"|\]\((?P<script>\w+\.py)\)"
    r"|\*\*[-−]?(?P<bold>[\d.]+)[^*]*\*\*",
    re.M | re.S,
)


class Step(NamedTuple):
    kind: str  # "file", "picture", "bold", or the words that open a block
    text: str
    name: str = ""  # of a file or a picture


def steps(page):
    for part in PARTS.finditer(page.read_text(encoding="utf-8")):
        if part["picture"]:
            yield Step("picture", part["source"], part["picture"])
        elif part["script"]:
            yield Step("file", (page.parent / part["script"]).read_text("utf-8"), part["script"])
        elif part["bold"]:
            yield Step("bold", part["bold"])
        elif named := re.match(r"(?:#!.*\n)?# ([\w-]+\.\w+)\n", part["block"]):
            yield Step("file", part["block"], named[1])
        else:
            yield Step(part["kind"], part["block"])


def save_files(page, folder):
    for step in steps(page):
        if step.kind == "file":
            (folder / step.name).write_text(step.text, encoding="utf-8")


def commands(block):
    return [line for line in block.replace("\\\n", " ").splitlines() if line.strip()]


def arguments(command):
    """Those that a line of shell gives to graphene-pmf, or None."""
    words = shlex.split(command, comments=True) if "graphene-pmf" in command else []
    return words[words.index("graphene-pmf") + 1 :] if "graphene-pmf" in words else None


def run(command, folder):
    """What a line of shell prints, with this interpreter's environment activated."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "PYTHONUTF8": "1"}
    done = subprocess.run(
        command, shell=True, cwd=folder, env=env, capture_output=True, encoding="utf-8", timeout=900
    )
    assert done.returncode == 0 and "warning" not in done.stderr.lower(), (command, done.stderr)
    return done.stdout


def agrees(quoted, line, position):
    """Whether a figure is the number at this position of a printed line."""
    printed = re.compile(NUMBER).match(line, position)[0]
    digits, _, power = quoted.partition("e")
    slack = 0.5001 * 10 ** (int(power or 0) - len(digits.partition(".")[2]))
    if line[:position].endswith("± "):
        slack += float(printed) / 2
    elif error := re.compile(f"± ({NUMBER})").search(line, position):
        slack += float(error[1])
    return abs(float(quoted) - float(printed)) <= slack


def says(line, quoted):
    words = re.split(rf"({NUMBER}|\.\.\.)", " ".join(quoted.split()))
    figures = [word for word in words[1::2] if word != "..."]
    words[::2] = map(re.escape, words[::2])
    words[1::2] = [".*" if word == "..." else f"({NUMBER})" for word in words[1::2]]
    found = re.fullmatch("".join(words), line)
    return bool(found) and all(agrees(f, line, found.start(i + 1)) for i, f in enumerate(figures))


def missing(step, printed):
    """What a `text` block or a bold number quotes, but was not printed."""
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    if step.kind == "bold":
        numbers = [(line, found) for line in lines for found in re.finditer(NUMBER, line)]
        signed = step.text, f"-{step.text}"
        seen = any(agrees(f, line, found.start()) for line, found in numbers for f in signed)
        return [] if seen else [step.text]
    absent = []
    for quoted in filter(str.strip, step.text.splitlines()):
        at = next((i for i, line in enumerate(lines) if says(line, quoted)), None)
        if at is None:
            absent.append(quoted)
        else:
            del lines[: at + 1]
    return absent


def follow(page, folder):
    """Returns a message for each place where the page and the product differ."""
    printed, faults = "", []
    for step in steps(page):
        if step.kind == "file":
            (folder / step.name).write_text(step.text, encoding="utf-8")
        elif step.kind == "sh":
            printed = "".join(run(command, folder) for command in commands(step.text))
        elif step.kind == "picture" and not (folder / step.text).is_file():
            faults.append(f"{page.name} shows {step.text}, which was not written")
        elif step.kind in ("text", "bold") and (absent := missing(step, printed)):
            faults.append(f"{page.name} quotes {absent}, but this was printed:\n{printed}")
    return faults
