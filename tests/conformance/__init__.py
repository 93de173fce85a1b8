"""What every model and estimator must do alike. `tests.studies.EVERY_MODEL` lists them.

Many of these are things that a plain subclass of statsmodels' `LikelihoodModel` gets wrong without
a word: see `test_columns`, `test_rows`, `test_fitting` and `test_interface`.
"""
