#!/usr/bin/env bash
# The manual's page for people who come from other libraries, whose blocks compare sigjit with each of them.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/common.sh"

own_source source
# sktime 1.3's signatures fail from scikit-learn 1.8 on.
environment env python3 torch==2.13.0 "./source[test]" "scikit-learn<1.8" aeon sktime esig roughpy pysiglib
run_tests env source -m peers -W ignore tests/project/test_docs.py
