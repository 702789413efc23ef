"""What nilcps takes from Snakemake beyond its documented interface still works as it expects."""

import json
import re
from pathlib import Path

import pytest

from nilcps._locations import PACKAGE
from nilcps._workflow import snakemake_internals
from support import ROOT, Workdir

SNAKEFILE = """
import json
from nilcps._workflow.snakemake_internals import Engine

engine, asked = Engine(workflow), []

include: "first.smk"

rule all:
    default_target: True
    input: "a.txt"

rule other:
    output: "other.txt"
    shell: "touch {output}"

onstart:
    seen = {key: getattr(engine, key) for key in ("is_main_process", "is_local", "uses_conda")}
    seen["config_files"] = [path.name for path in engine.config_files]
    seen["memory"] = [engine.has_memory_limit, engine.limit_memory(500)]
    seen["needed"] = [engine.targets_need(rule) for rule in ("make", "other")]
    jobs = engine.jobs_to_run()
    seen["jobs"] = [[j.rule, j.stage, dict(j.wildcards.items()), j.files] for j in jobs]
    seen["asked"] = asked[:1]
    Path("seen.json").write_text(json.dumps(seen))
    engine.stop_retries_if(lambda log: log.read_text().count("final") > 0)
"""
RULES = """
def memory(wildcards):
    asked.append(wildcards.name)
    return config.get("memory", 100)

rule make:
    output: "{name,[a-c]}.txt"
    log: "{name}.log"
    resources: mem_mb=memory
    params: config.get("command", "true")
    shell: "echo {resources.mem_mb} >> tries; exec > {log}; {params}; touch {output}"
"""


@pytest.fixture
def small(workdir):
    Path("Snakefile").write_text(SNAKEFILE)
    Path("first.smk").write_text(RULES)
    return Workdir(workdir.path, workdir.path / "Snakefile")


@pytest.mark.parametrize(
    ("options", "memory"), [([], [False, 500]), (["--resources", "mem_mb=300"], [True, 300])]
)
def test_the_engine_describes_the_run(small, options, memory):
    small.run({"memory": 100}, *options)
    assert json.loads(Path("seen.json").read_text()) == {
        "is_main_process": True,
        "is_local": True,
        "uses_conda": False,
        "config_files": ["my.yaml"],
        "memory": memory,
        "needed": [True, False],
        "jobs": [
            ["make", "first", {"name": "a"}, ["a.txt", "a.log"]],
            ["all", "Snakefile", {}, []],
        ],
        "asked": ["a"],
    }


def test_a_dry_run_has_every_job_and_the_snakefiles_names(small, capsys):
    small.run({"memory": 100})
    with snakemake_internals.dry_run(small.snakefile, Path("my.yaml")) as (engine, names):
        assert [job.rule for job in engine.jobs_to_run()] == ["make", "all"]
        assert names["asked"][:1] == ["a"]
    assert capsys.readouterr() == ("", "")
    assert Path("tries").read_text().split() == ["100"]


def test_the_memory_limit_keeps_jobs_apart(small):
    alone = "mkdir busy; sleep 0.5; rmdir busy"
    small.run({"memory": 300, "command": alone}, "a.txt", "b.txt")
    assert snakemake_internals.NOTHING_TO_DO in small.run({"memory": 300, "command": alone}).output


@pytest.mark.parametrize(("word", "tries"), [("final", 1), ("passing", 2)])
def test_a_final_failure_is_not_retried(small, word, tries):
    small.run({"command": f"echo {word}; false"}, "--retries", "1", succeeds=False)
    assert len(Path("tries").read_text().split()) == tries


def test_snakemake_still_says_that_it_was_interrupted_in_those_words():
    import snakemake

    sources = Path(snakemake.__file__).parent.rglob("*.py")
    assert any(snakemake_internals.INTERRUPTED_BY_USER in path.read_text() for path in sources)


def test_no_other_file_touches_them():
    files = [*PACKAGE.rglob("*.py"), *ROOT.glob("rules/*.smk"), ROOT / "Snakefile"]
    # A Snakefile must find its folder before it can import nilcps.
    internal = r"(?<![\w/])workflow\.(?!current_basedir)\w|"
    internal += r"(import|from) snakemake\b(?!\.utils)|snakemake\.logging"
    assert [p.name for p in files if re.search(internal, p.read_text())] == [
        "snakemake_internals.py"
    ]


def test_no_name_in_the_rules_replaces_one_of_snakemakes():
    """A Snakefile shares its globals with the module that runs it."""
    import snakemake.api
    import snakemake.workflow

    text = "".join(path.read_text() for path in [*ROOT.glob("rules/*.smk"), ROOT / "Snakefile"])
    lists = re.findall(
        r"^(?:def (\w+)|from nilcps\S+ import (.*)|([\w, ]+) = )", text, re.MULTILINE
    )
    names = set(re.findall(r"\w+", str(lists)))
    assert {"plan", "JobNeeds", "legs_of"} <= names
    assert not names & set(vars(snakemake.workflow))
