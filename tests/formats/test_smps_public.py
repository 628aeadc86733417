"""The quick problems of the public collection that SMC_SMPS_DIR names."""

import os
from pathlib import Path

import pytest

from smps_reference import check, read_table

FOLDER = os.environ.get("SMC_SMPS_DIR")
QUICK = """
    lands gbd airlift-first airlift-second airlift-randgen assets-small 4node-16 4node-old-16 chem
    electric electric-blocks env-15 stocfor1 stocfor2 pltexpA2-6 fxm2-6 farmer-pysp bl42 bug
    prod_mixR simple random-con-matrix zero-core-coefs farmer-dsp dakota-cc sslp_5_25-100
    sslp_10_50-50
"""
QUICK_MULTISTAGE = "app0110R electric3-indep electric3-dep pltexpA3_6 sgpf5y3"


@pytest.mark.skipif(not FOLDER, reason="SMC_SMPS_DIR is not set")
@pytest.mark.parametrize("name", QUICK.split())
def test_a_public_problem_does_what_its_kind_says(name):
    verdict = check(Path(FOLDER), read_table(Path(FOLDER))[name])
    assert verdict.passed, verdict.seen


@pytest.mark.skipif(not FOLDER, reason="SMC_SMPS_DIR is not set")
@pytest.mark.parametrize("method", ["nested", "extensive"])
@pytest.mark.parametrize("name", QUICK_MULTISTAGE.split())
def test_a_public_multistage_problem_has_its_value(name, method):
    verdict = check(Path(FOLDER), read_table(Path(FOLDER))[name], method)
    assert verdict.passed, verdict.seen
