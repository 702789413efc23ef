"""The ``nilcps`` command."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from nilcps import __version__
from nilcps._console import INTERRUPTED, escape_what_cannot_be_printed, print_refusal
from nilcps._environment import JOB_ENVIRONMENT
from nilcps._errors import InputError
from nilcps._files.atomic import is_writable, write_text
from nilcps._locations import EXAMPLES, OTHER_EXAMPLES, PROFILES, STATE, snakefile

_CONFIG = Path("config.yaml")
# Options that ask for Snakemake's own output.
_OWN_OUTPUT = re.compile(
    r"-[a-z]*[npq][a-z]*|-[lSD]|--(dry-?run|quiet|logger|printshellcmds|debug|lint|report$|list|dag|"
    r"rulegraph|filegraph|d3dag|summary|detailed-summary|unlock|cleanup|delete|touch|version).*"
)


def examples() -> dict[str, Path]:
    paths = [path for each in (EXAMPLES, OTHER_EXAMPLES) for path in sorted(each.glob("*.yaml"))]
    return {"paper" if path.stem == "config" else path.stem: path for path in paths}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nilcps",
        description="How each sky component ends up in the power spectrum of a needlet ILC map.",
    )
    parser.add_argument("--version", action="version", version=f"nilcps {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="write a commented config.yaml to start from")
    listed = ", ".join(name for name, path in examples().items() if path.parent == EXAMPLES)
    init.add_argument(
        "example", nargs="?", default="paper", choices=examples(), metavar="EXAMPLE", help=listed
    )
    commands.add_parser(
        "run",
        help="run the workflow on config.yaml",
        usage="nilcps run [--configfile FILE] [--cores N] [--profile slurm] [--verbose] "
        "[SNAKEMAKE OPTIONS]",
        description="Run the workflow on config.yaml, on all cores unless --cores says otherwise. "
        "--verbose shows Snakemake's full log. Every other option and target goes to Snakemake; "
        "--profile slurm is the packaged profile.",
        allow_abbrev=False,
    )
    check = commands.add_parser(
        "check", help="check config.yaml, and print how its files are read and what a run takes"
    )
    check.add_argument("file", type=Path, nargs="?", help=f"default: {_CONFIG}")
    check.add_argument("--configfile", type=Path, default=_CONFIG, help="the same, as for run")
    convert = commands.add_parser("convert", help="turn a pyilc or NILC-PS-Model config into ours")
    convert.add_argument("file", type=Path)
    for command in (init, convert):
        command.add_argument(
            "-o", "--output", type=Path, default=_CONFIG, help="default: %(default)s"
        )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    escape_what_cannot_be_printed()
    parser = _parser()
    arguments, for_snakemake = parser.parse_known_args(argv)
    if for_snakemake and arguments.command != "run":
        parser.error(f"unrecognized arguments: {' '.join(for_snakemake)}")
    try:
        if arguments.command == "run":
            command = snakemake_command(for_snakemake)
            _require_room_for_records()
            # Cluster plugins look for the environment's programs on the path.
            os.environ["PATH"] = os.pathsep.join(
                [str(Path(sys.executable).parent), *os.get_exec_path()]
            )
            # Snakemake reads and checks the maps, as jobs do.
            os.execve(sys.executable, command, JOB_ENVIRONMENT | os.environ | _writable_caches())
        elif arguments.command == "init":
            _write_config(arguments.output, examples()[arguments.example].read_text("utf-8"))
        elif arguments.command == "check":
            _check(arguments.file or arguments.configfile)
        else:
            _convert(arguments.file, arguments.output)
    except InputError as error:
        print_refusal(error)
        return 1
    except OSError as error:
        print(f"nilcps: {error}. Check the disk and the rights.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def _require_room_for_records() -> None:
    if not is_writable(STATE):
        raise InputError(
            f"Snakemake keeps its records in {Path.cwd()}, which you cannot write to. Run from "
            "another folder."
        )


def _writable_caches() -> dict[str, str]:
    """Snakemake and matplotlib write into the home, which cluster nodes may mount read-only."""
    home, moved = os.path.expanduser("~"), {}  # noqa: PTH111
    if not is_writable(Path(os.environ.get("XDG_CACHE_HOME") or f"{home}/.cache")):
        moved["XDG_CACHE_HOME"] = str(STATE.absolute() / "cache")
    if not is_writable(Path(os.environ.get("XDG_CONFIG_HOME") or f"{home}/.config")):
        moved["MPLCONFIGDIR"] = os.environ.get("MPLCONFIGDIR", str(STATE.absolute() / "matplotlib"))
    return moved


def _write_config(path: Path, text: str) -> None:
    if path.exists():
        raise InputError(f"{path} already exists. Move it away, or name another with --output.")
    write_text(path, text)
    option = "" if path == _CONFIG else f" --configfile {path}"
    print(f"Wrote {path}. Run it with: nilcps run --cores 2{option}")


def _check(path: Path) -> None:
    from nilcps._checks.readings import as_text
    from nilcps._config.load import validate
    from nilcps._config.text import read_yaml
    from nilcps._workflow.estimate import Estimate
    from nilcps._workflow.planning import check_nothing_is_lost, make_plan

    plan = make_plan(validate(read_yaml(path)))
    check_nothing_is_lost(plan)
    warnings = plan.warnings.lines()
    print(as_text(plan.setup.metadata.readings, plan.setup.metadata.frame))
    for line in warnings:
        print(f"Warning: {line}")
    _require_room_for_records()
    os.environ.update(_writable_caches())
    estimate = Estimate.of(_readable_by_snakemake(path))
    print(*estimate.lines(), sep="\n")
    if shortage := estimate.shortage(Path(plan.config.output_dir)):
        print(f"{path} is valid, but too large for this machine: {shortage}")
    else:
        print(f"{path} can run{', but see above' * bool(warnings)}.")


def _convert(source: Path, output: Path) -> None:
    from nilcps._config.convert import convert

    conversion = convert(source)
    _write_config(output, conversion.as_yaml())
    print("Not carried over:", *conversion.left_behind, sep="\n  ")


def snakemake_command(options: Sequence[str]) -> list[str]:
    """The user's options, with the packaged workflow and the defaults that they leave open."""
    words = [
        part
        for word in options
        for part in (word.split("=", 1) if word.startswith("--") else [word])
    ]

    def value_at(*flags: str) -> int | None:
        return next((at + 1 for at, word in enumerate(words[:-1]) if word in flags), None)

    at = value_at("--profile")
    if at is not None and words[at] == "slurm":
        words[at] = str(PROFILES / "slurm")
    elif at is None and not any(
        word.startswith(("-c", "-j", "--cores", "--jobs")) for word in words
    ):
        words += ["--cores", "all"]

    at = value_at("--configfile", "--configfiles")
    if at is None:
        if not _CONFIG.is_file():
            raise InputError(
                f"there is no {_CONFIG} here. Write one with `nilcps init`, or give --configfile."
            )
        words += ["--configfile", str(_CONFIG)]
        at = len(words) - 1
    words[at] = str(_readable_by_snakemake(Path(words[at])))
    if "--verbose" in words:
        words.remove("--verbose")
    elif not any(map(_OWN_OUTPUT.fullmatch, words)):
        words += ["--logger", "nilcps"]
    return [sys.executable, "-m", "nilcps._launch", *words, "--snakefile", snakefile()]


def _readable_by_snakemake(path: Path) -> Path:
    """Check the YAML here, where a mistake gets a line number. Snakemake reads only UTF-8."""
    from nilcps._config.text import read_yaml
    from nilcps._files.text import read_text

    read_yaml(path)
    try:
        path.read_text("utf-8")
    except UnicodeDecodeError:
        write_text(STATE / path.name, read_text(path))
        return STATE / path.name
    return path
