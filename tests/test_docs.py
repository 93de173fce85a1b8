"""The Python code in the README and the manual runs, each page from its top."""

import re

import numpy as np
import pytest
import statsmodels.api as sm

import rrstats
from tests.pages import PAGES, ROOT, examples


def name(page):
    return page.name


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=name)
def test_examples_run_and_print_what_is_shown(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for code, shown in examples(page):
        exec(code, scope)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split(), printed


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/([\w-]+\.md)\)", PAGES[0].read_text("utf-8")))
    assert listed == {page.name for page in PAGES[1:]}


def test_the_reference_has_every_public_name():
    paths = re.findall(r"^::: ([\w.]+)", (ROOT / "docs/reference.md").read_text("utf-8"), re.M)
    assert set(rrstats.__all__) - {"__version__"} <= {path.split(".")[-1] for path in paths}


def test_the_citation_names_this_version():
    assert f"\nversion: {rrstats.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_centred_markers_give_riskclustrs_gamma():
    """Its gamma is a marker's effect in the polytomous fit, averaged over the other's levels."""
    scope = {}
    for code, _ in examples(ROOT / "docs/from-r.md"):
        exec(code, scope)
    data, ours, names = scope["markers"], scope["gamma"], ["bmi:I(er - 0.5)", "bmi:I(pr - 0.5)"]
    subtype = (1 + data["er"] + 2 * data["pr"]).fillna(0).to_numpy()
    plain = sm.MNLogit(subtype, sm.add_constant(data["bmi"].to_numpy())).fit(disp=False)
    contrasts = np.array([[-1, 1, -1, 1], [-1, -1, 1, 1]]) / 2
    covariance = contrasts @ plain.cov_params()[1::2, 1::2] @ contrasts.T
    np.testing.assert_allclose(ours.params[names], contrasts @ plain.params[1], rtol=1e-6)
    np.testing.assert_allclose(ours.bse[names], np.sqrt(np.diag(covariance)), rtol=1e-6)
