"""The input files of SAPHIRE's solver (JSInp). docs/exchange.md says how they are read."""
