"""The files of other Bayesian network tools: XDSL, BIF and NET."""
