"""The benchmarks' NumPy fits do the same work as ours, so each is also a second opinion."""

import numpy as np
from numpy.testing import assert_allclose

from benchmarks import data
from benchmarks.baselines import cox, pcl
from rrstats import TwoStageCox, TwoStagePolytomous

STUDY = data.case_control(1500, (2, 3), 2)


def test_pcl():
    case = STUDY.subtype >= 0
    theta, covariance = pcl.fit(STUDY.x[case], STUDY.subtype[case], STUDY.x[~case], STUDY.z)
    model = TwoStagePolytomous(STUDY.status, STUDY.x, characteristics=STUDY.traits)
    ours = model.fit(cov_type="pcl")
    assert_allclose(ours.params, theta.ravel(), atol=1e-11)
    assert_allclose(ours.cov_params(), covariance, atol=1e-11)


def test_cox_with_ties():
    time = np.random.default_rng(0).integers(1, 60, len(STUDY.x)).astype(float)
    model = TwoStageCox(time, STUDY.x, status=STUDY.status, characteristics=STUDY.traits)
    ours = model.fit(cov_type="HC0")
    assert_allclose(
        [ours.params, ours.bse], cox.fit(time, STUDY.subtype, STUDY.x, STUDY.z), atol=1e-9
    )
