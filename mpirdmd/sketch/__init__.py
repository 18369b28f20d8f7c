"""Everything tall: the local QB, its combination, TSQR, row compression and streaming."""
