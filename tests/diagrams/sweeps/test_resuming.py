"""A sweep's stored rows are used only while nothing that decides them has changed."""

import functools
import importlib
import json
import os
import subprocess
import sys
import threading
import types

import numpy as np
import pytest

from stillwave.blocks import Constant
from stillwave.diagrams import sweep
from stillwave.diagrams.sweeps.case_store import CaseStore
from stillwave.solvers import StillwaveWarning
from support import DATA, chained

HEAD = """
import collections, dataclasses, enum, functools, json, os, pathlib, re, typing
import attrs, numpy as np, pandas as pd
from stillwave.blocks import Behaviour, Block, Constant, Output, SignalType
from stillwave.diagrams import Diagram

def build(case):
    diagram = Diagram()
    diagram.add(Constant(float(value()), name="source"))
    return diagram

def measure(result):
    return {"value": result["source.output"].values[-1]}
"""
BLOCK = """
@attrs.frozen
class Source(Block):
    level: float = %s
    output = Output(SignalType.scalar())
    def behaviour(self, setup):
        return Behaviour(outputs={"output": lambda t, _: self.level})
def build(case):
    diagram = Diagram()
    diagram.add(Source())
    return diagram
"""
HELPER = "LEVEL = @@\ndef level(): return LEVEL\n"
# In each, the run gives the number that stands for @@.
KINDS = {
    "attrs default": BLOCK % "@@",
    "attrs factory": BLOCK % "attrs.Factory(lambda: @@)",
    "attrs converter": BLOCK % "attrs.field(default=1, converter=lambda x: @@ * x)",
    "dataclass": "@dataclasses.dataclass(frozen=True)\nclass P:\n a: float | None = @@\nvalue = lambda: P().a",
    "dataclass factory": "@dataclasses.dataclass(slots=True)\nclass P:\n"
    " a: float = dataclasses.field(default_factory=lambda: @@)\nvalue = lambda: P().a",
    "named tuple": "class P(typing.NamedTuple):\n a: float = @@\nvalue = lambda: P().a",
    "enum": "class P(enum.Enum):\n A = @@\nvalue = lambda: P.A.value",
    "init": "class P:\n def __init__(self): self.a = @@\nvalue = lambda: P().a",
    "dunder": "class P:\n def __float__(self): return @@.0\nvalue = P",
    "property": "class P:\n @property\n def a(self): return @@\nvalue = lambda: P().a",
    "static method": "class P:\n @staticmethod\n def a(): return @@\nclass Q(P): pass\nvalue = lambda: Q.a()",
    "cached property": "class P:\n @functools.cached_property\n def a(self): return @@\nvalue = lambda: P().a",
    "cached function": "@functools.cache\ndef value(): return @@",
    "dispatch": "@functools.singledispatch\ndef f(x): pass\nf.register(int, lambda x: @@)\nvalue = lambda: f(0)",
    "vectorized": "f = np.vectorize(lambda x: @@)\nvalue = lambda: f(0)",
    "slots": "class P:\n __slots__ = ('a', 'b')\np = P()\np.a = @@\nvalue = lambda: p.a",
    "hidden state": "class P:\n def __getstate__(self): return {}\np = P()\np.a = @@\nvalue = lambda: p.a",
    "float subclass": "class P(float): pass\np = P(@@)\nvalue = lambda: p",
    "dict subclass": "class P(dict): pass\np = P(a=@@)\nvalue = lambda: p['a']",
    "default dict": "p = collections.defaultdict(lambda: @@)\nvalue = lambda: p.copy()[0]",
    "set": "p = {'a', 'b', 'c', ('d', @@)}\nvalue = lambda: max(x[1] for x in p if x[0] == 'd')",
    "pattern": "p = re.compile('a' * 300 + '@@')\nvalue = lambda: p.pattern[-1]",
    "object array": "p = np.zeros(5000, object)\np[2500] = @@\nvalue = lambda: p.sum()",
    "frame": "p = pd.DataFrame({'a': np.zeros(5000), 'b': 'x'})\np.loc[2500, 'a'] = @@\nvalue = lambda: p.a.sum()",
    "interpolant": "from scipy.interpolate import CubicSpline\np = CubicSpline([0, 1], [@@, 0])\nvalue = lambda: p(0)",
    "subsystem": "d = Diagram()\nd.add(Constant(@@))\np = d.expose({}, {'output': 'constant.output'}, 'source')\n"
    "def build(case):\n diagram = Diagram()\n diagram.add(p)\n return diagram",
    "module's function": "import helper\nvalue = lambda: helper.level()",
    "module's constant": "import helper\nvalue = lambda: helper.LEVEL",
    "module by getattr": "import helper\nvalue = lambda: getattr(helper, 'level'.upper())",
    "inner import": "def value():\n import helper\n return helper.level()",
    "inner from": "def value():\n from helper import level\n return level()",
    "data file": "value = lambda: np.loadtxt('level' + '.txt')",
    "cached data file": "@functools.cache\ndef value(): return pathlib.Path('level.txt').read_text()\nvalue()",
    "table file": "value = lambda: pd.read_csv('level.txt', header=None).iloc[0, 0]",
    "folder": "value = lambda: len(os.listdir('many'))",
    "environment": "value = lambda: os.environ['LEVEL']",
}
SCRIPT = """
import json, sys
from stillwave.diagrams import sweep
rows = {}
for kind, source in json.load(sys.stdin).items():
    sys.modules.pop("helper", None)
    names = {"__name__": "study"}
    exec(source, names)
    table = sweep(names["build"], {"case": [0, 1]}, until=0, measure=names["measure"], out="out/" + kind, workers=1)
    rows[kind] = [row.get("value", row["reason"]) for row in table.rows]
print(json.dumps(rows))
"""


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("cases/*.json")}


def source_value(result):
    return {"value": result["constant.output"].values[-1]}


def swept(build, folder, workers=1):
    return sweep(build, {"case": [0]}, until=0, measure=source_value, out=folder, workers=workers).rows[0]["value"]


def test_every_edit_is_seen_and_an_unchanged_sweep_resumes_in_another_process(tmp_path):
    def run(level, hash_seed):
        (tmp_path / "helper.py").write_text(HELPER.replace("@@", str(level)))
        (tmp_path / "level.txt").write_text(str(level))
        for number in range(level):
            (tmp_path / "many" / str(number)).mkdir(parents=True, exist_ok=True)
        sources = {kind: HEAD + source.replace("@@", str(level)) for kind, source in KINDS.items()}
        variables = os.environ | {"LEVEL": str(level), "PYTHONHASHSEED": hash_seed}
        command = [sys.executable, "-B", "-c", SCRIPT]
        done = subprocess.run(
            command, input=json.dumps(sources), cwd=tmp_path, env=variables, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        return json.loads(done.stdout)

    assert run(2, "1") == {kind: [2, 2] for kind in KINDS}
    before = stamps(tmp_path)
    assert len(before) == 2 * len(KINDS)
    assert run(2, "2") == {kind: [2, 2] for kind in KINDS}
    assert stamps(tmp_path) == before
    assert run(3, "1") == {kind: [3, 3] for kind in KINDS}


def by_eval(case):
    return chained(Constant(eval("1")))


def by_another_program(case):
    return chained(Constant(1 + subprocess.call([sys.executable, "-S", "-c", ""])))


def by_a_generator(numbers, case):
    return chained(Constant(next(numbers)))


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (by_eval, "by_eval uses eval"),
        (by_another_program, "starts another program"),
        (functools.partial(by_a_generator, (1 for _ in range(9))), "generator"),
    ],
)
def test_what_cannot_be_known_is_not_kept(build, reason, tmp_path):
    with pytest.warns(StillwaveWarning, match=f"not kept.*{reason}"):
        assert swept(build, tmp_path) == 1
    assert not stamps(tmp_path)


def test_a_log_or_a_lock_does_not_keep_a_sweep_from_resuming(tmp_path):
    log = tmp_path / "calls.txt"
    lock = threading.Lock()

    def build(case):
        with lock, log.open("a") as file:
            print("call", file=file)
        return chained(Constant(1))

    assert [swept(build, tmp_path), swept(build, tmp_path)] == [1, 1]
    assert log.read_text() == "call\n"


def test_swept_values_count_by_their_content(tmp_path):
    def total(values):
        build = lambda case: chained(Constant(case.a.sum()))  # noqa: E731
        grid = {"case": [types.SimpleNamespace(a=values)]}
        return sweep(build, grid, until=0, measure=source_value, out=tmp_path, workers=1).rows[0]["value"]

    assert [total(np.zeros(9999)), total(np.arange(9999) == 5000)] == [0, 1]


def test_workers_never_pass_off_an_older_module_as_the_present_one(tmp_path, monkeypatch):
    def write(level):
        (tmp_path / "edited.py").write_text(
            f"{HEAD.replace(', pandas as pd', '')}\nLEVEL = {level}\nvalue = lambda: LEVEL\n"
        )

    def run():
        table = sweep(module.build, {"case": [0]}, until=0, measure=module.measure, out=tmp_path, workers=2)
        return table.rows[0]["value"]

    monkeypatch.syspath_prepend(tmp_path)
    write(1)
    module = importlib.import_module("edited")
    assert run() == 1
    write(20)
    importlib.reload(module)
    assert run() == 20
    module.LEVEL = 3
    with pytest.warns(StillwaveWarning, match=r"workers' edited\.\w+ differs"):
        run()
    assert len(stamps(tmp_path)) == 2
    del sys.modules["edited"]


def test_reads_format_1_still_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = {"status": "ok", "reason": ""}
    CaseStore(tmp_path).save("a", {}, outcome, {"level.txt": "missing"})
    (tmp_path / "reads" / "a.json").write_bytes((DATA / "reads_format_1.json").read_bytes())
    assert CaseStore(tmp_path).load("a") == outcome
    (tmp_path / "level.txt").write_text("1")
    assert CaseStore(tmp_path).load("a") is None
