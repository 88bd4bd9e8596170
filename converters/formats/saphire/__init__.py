"""The input files of SAPHIRE's solver (JSInp). docs/guides/psa.md says how they are read."""
