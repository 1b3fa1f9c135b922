"""The tutorial gives the true values, no link in the manual is dead, and no key is left out."""

import json
import re
import shlex
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import get_args

import numpy as np
import pandas
import pytest
from pydantic import BaseModel

from daq.drivers.registry import DRIVERS, device_settings_class
from identification import Fit, Rig
from identification.estimators.registry import ESTIMATORS, estimator_class
from identification.models.kinds import KINDS, model_settings_class
from tui.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
TUTORIAL = (ROOT / "docs/tutorial.md").read_text("utf-8")

STIFFNESS = np.array([1500, 1200, 900])
DRIFT = np.eye(3) - np.eye(3, k=-1)
OMEGA = np.sqrt(np.linalg.eigvalsh(DRIFT.T @ np.diag(STIFFNESS) @ DRIFT))
# With C = 0.001 K, a mode's damping ratio is 0.001 ω / 2.
MODES = np.c_[OMEGA / (2 * np.pi), 0.0005 * OMEGA]
STOREYS = np.c_[STIFFNESS, 0.001 * STIFFNESS]


def assert_near(estimates, truth):
    """Each (value, std) is within four standard errors of the truth, and that error is small."""
    values, stds = np.array(estimates, dtype=float).reshape(-1, 2).T
    assert np.all(np.abs(values - truth.ravel()) < 4 * stds), (values, stds)
    assert np.all(stds < 0.2 * truth.ravel())


def check(fit):
    keys = ("frequency_hz", "damping_ratio")
    assert_near([(mode[k], mode[f"{k}_std"]) for mode in fit["modes"] for k in keys], MODES)
    assert (fit["fits_well"], fit["warnings"]) == (True, [])
    if fit["model"] == "shear":
        found = [fit["parameters"][f"{letter}{n}"] for n in (1, 2, 3) for letter in "kc"]
        assert_near([(value["value"], value["std"]) for value in found], STOREYS)


def test_every_step_of_the_tutorial_runs_and_finds_the_truth(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, fits = {}, []
    for language, code in BLOCK.findall(TUTORIAL):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("frame.toml").write_text(code, encoding="utf-8")
        else:
            _, *arguments = shlex.split(code)
            assert main(arguments) == 0
            if arguments[0] == "identify":
                capsys.readouterr()
                assert main([*arguments, "--json"]) == 0
                fits += json.loads(capsys.readouterr().out)["fits"]
    assert [fit["model"] for fit in fits] == ["modal", "modal", "shear"]
    for fit in [*fits, names["fit"].to_json()]:
        check(fit)
    assert_near([names["drop"], names["drop_std"]], STIFFNESS[:1] - STIFFNESS[1])
    assert_near(pandas.read_csv("fit.csv", index_col=0).loc["k3", ["value", "std"]], STIFFNESS[2:])
    for name in ("frame.html", "frame-figures/fit1-shapes.png", "fit.png"):
        assert Path(name).stat().st_size


def test_the_tutorials_tables_agree_with_the_truth():
    rows = re.findall(r"^\| \d \|(.*)", TUTORIAL, re.MULTILINE)
    table = np.array([re.findall(r"[\d.]+", row) for row in rows], dtype=float)
    truth = np.vstack([MODES * [1, 100], STOREYS])
    assert_near(table[:, :4], truth)
    assert table[:, 4:] == pytest.approx(truth, rel=1e-4)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def links(page):
    """The file and the anchor of each link that stays within the project."""
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_link_is_dead(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path)


def keys_of(kind):
    """Those of a rig's table or a result, and of all that it holds."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        inner = {field.alias or name: field.annotation for name, field in kind.model_fields.items()}
    elif isinstance(kind, type) and is_dataclass(kind):
        inner = {field.name: field.type for field in fields(kind)}
    else:
        return {key for argument in get_args(kind) for key in keys_of(argument)}
    return set(inner).union(*map(keys_of, inner.values()))


def test_the_manual_names_every_key_of_a_rig_and_a_fit():
    tables = [
        *(field.type for field in fields(Rig)),
        *map(device_settings_class, DRIVERS),
        *map(model_settings_class, KINDS),
        *map(estimator_class, ESTIMATORS),
    ]
    keys = {re.sub("_(std|unit)$", "", key) for kind in (*tables, Fit) for key in keys_of(kind)}
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))
    assert keys - set(re.findall(r"\w+", code)) == set()


def test_the_readme_links_to_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {path for path, _ in links(PAGES[0])}
