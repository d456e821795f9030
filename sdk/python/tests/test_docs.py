"""Runs the Python and the SQL in the manual. tests/it/docs.rs runs the commands on the same pages."""

import doctest
import re
import subprocess
import sys

import psycopg
import pytest
from conftest import ROOT


@pytest.mark.parametrize("page", ["reference/python", "guides/sharing", "guides/tenants", "guides/list-pages"])
def test_every_example_gives_the_output_shown(page, rightsd_serve, postgres, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DATABASE_URL", postgres)
    names = {"__name__": "__main__"}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / f"docs/{page}.md").read_text(), re.DOTALL | re.MULTILINE):
        if named := re.match(r"(?:#|--) (\S+\.\w+)\n(.*)", block, re.DOTALL):
            if named[1].startswith("examples/"):
                assert named[2] in (ROOT / named[1]).read_text()
            else:
                (tmp_path / named[1]).write_text(named[2])
        elif language == "console" and (served := re.search(r"rightsd serve --policy (\S+)", block)):
            monkeypatch.setenv("RIGHTSD_SERVER", rightsd_serve(served[1]).address)
        elif language == "sql":
            with psycopg.connect(postgres) as database:
                database.execute(block)
        elif language == "python":
            exec(block, names)  # noqa: S102
        elif language == "pycon":
            examples = doctest.DocTestParser().get_doctest(block, names, page, page, 0)
            assert runner.run(examples, clear_globs=False).failed == 0
            names = examples.globs
    assert runner.tries > 0
    if "database" in names:
        names["database"].close()
    if list(tmp_path.glob("test_*.py")):
        subprocess.run([sys.executable, "-m", "pytest", "-p", "rightsd.pytest_plugin"], check=True)
