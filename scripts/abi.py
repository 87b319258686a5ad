#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Describe OCTM's binary interfaces, one fact a line. Run it from the top of the source.

Usage: scripts/abi.py record LIBRARY FOLDER  write uapi.txt, libotm.txt and symbols.txt
       scripts/abi.py uapi [CC-FLAG]...      print the first of those, say with -m32
       scripts/abi.py functions              print the functions that the headers declare

The compiler works out every number, and nothing that it builds is run.
"""

import re
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

UAPI = [Path("uapi/octm.h")]
LIBOTM = sorted(Path("libotm-user/include").rglob("*.h"))


class Fact(NamedTuple):
    """A line of text, with a {} for the value of each C expression."""

    text: str
    expressions: tuple[str, ...] = ()


def run(command: list[str], text: str = "") -> str:
    result = subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=False)
    if result.returncode:
        sys.exit(f"abi.py: failed: {' '.join(command)}")
    return result.stdout


def compile_with(headers: list[Path], flags: list[str], code: str = "") -> str:
    includes = "".join(f'#include "{header}"\n' for header in headers)
    return run(["gcc", "-Ilibotm-user/include", *flags, "-xc", "-"], includes + code)


def own_lines(headers: list[Path], flags: list[str]) -> list[str]:
    """The headers as the compiler sees them, without those of the system."""
    lines = []
    is_own = False
    for line in compile_with(headers, [*flags, "-E", "-dD"]).splitlines():
        if marker := re.match(r'# \d+ "(.*)"', line):
            is_own = Path(marker[1]) in headers
        elif is_own:
            lines.append(line)
    return lines


def literal(text: str) -> str:
    return " ".join(text.split()).replace("{", "{{").replace("}", "}}")


def macro_facts(lines: list[str]) -> list[Fact]:
    facts = []
    for line in lines:
        if not (macro := re.fullmatch(r"#define (\w+)(\(.*?\))? (.+)", line)):
            continue
        if macro[2] or re.search('["{]', macro[3]):
            facts.append(Fact(literal(line[1:])))
        else:
            facts.append(Fact(f"define {macro[1]} = {{:#x}}", (macro[1],)))
    return facts


def struct_facts(name: str, body: str) -> list[Fact]:
    facts = [Fact(f"{name}: size {{}}, alignment {{}}", (f"sizeof({name})", f"_Alignof({name})"))]
    for member in filter(str.strip, body.split(";")):
        field = re.fullmatch(r"[\w\s*]+?\b(\w+)(\[[^\]]*\])*\s*", member)
        if not field:
            sys.exit(f"abi.py: cannot read '{member.strip()}' in {name}")
        facts.append(Fact(f"{name}: offset {{}}, size {{}}: {literal(member)}",
                          (f"__builtin_offsetof({name}, {field[1]})",
                           f"sizeof((({name} *)0)->{field[1]})")))
    return facts


def type_facts(lines: list[str]) -> list[Fact]:
    code = " ".join(line for line in lines if not line.startswith("#"))
    code = re.sub(r"__attribute__\s*\(\((?:[^()]|\([^()]*\))*\)\)", "", code)
    facts = []
    for kind, tag, body in re.findall(r"\b(struct|union|enum)\b\s*(\w*)\s*\{(.*?)\}", code):
        if kind != "enum":
            facts += struct_facts(f"{kind} {tag}", body)
            continue
        for name in re.findall(r"(?:^|,)\s*(\w+)", body):
            facts.append(Fact(f"enum {tag}: {name} = {{}}", (name,)))
    return facts + [Fact(literal(text)) for text in re.findall(r"\btypedef\b[^;]*", code)]


def evaluate(headers: list[Path], flags: list[str], expressions: list[str]) -> list[int]:
    code = ('const unsigned long long table[] __attribute__((section("values"))) = {\n'
            + ",\n".join(expressions) + "\n};\n")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "values.o")
        compile_with(headers, [*flags, "-c", "-o", str(path)], code)
        run(["objcopy", "-O", "binary", "-j", "values", str(path)])
        return list(struct.unpack(f"={len(expressions)}Q", path.read_bytes()))


def describe(headers: list[Path], flags: list[str]) -> list[str]:
    lines = own_lines(headers, flags)
    facts = sorted(macro_facts(lines)) + type_facts(lines)
    values = iter(evaluate(headers, flags, [text for fact in facts for text in fact.expressions]))
    return [fact.text.format(*[next(values) for _ in fact.expressions]) for fact in facts]


def prototypes() -> dict[str, str]:
    """Each function that libotm's headers declare but do not define, without parameter names."""
    with tempfile.NamedTemporaryFile("r") as listing:
        compile_with(LIBOTM, ["-fsyntax-only", "-aux-info", listing.name])
        found = re.findall(r"^/\* (?:\./)?libotm-user/\S+C \*/ extern (.*?(\w+) \(.*);",
                           listing.read(), re.MULTILINE)
    return dict(sorted((name, text) for text, name in found))


def symbols(library: str) -> list[str]:
    soname = re.findall(r"SONAME\s+(\S+)", run(["objdump", "-p", library]))
    table = [line.split() for line in run(["nm", "-D", "--defined-only", library]).splitlines()]
    return [f"soname {name}" for name in soname] + sorted(
        name for _, kind, name in table if kind != "A")


def main(arguments: list[str]) -> None:
    match arguments:
        case ["record", library, folder]:
            record = {
                "uapi": describe(UAPI, []),
                "libotm": describe(LIBOTM, []) + list(prototypes().values()),
                "symbols": symbols(library),
            }
            for name, lines in record.items():
                Path(folder, f"{name}.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
        case ["uapi", *flags]:
            print("\n".join(describe(UAPI, flags)))
        case ["functions"]:
            print("\n".join(prototypes()))
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
