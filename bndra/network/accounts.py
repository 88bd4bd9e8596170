from bndra.tables.account import keeping_tables as keeping_tables
