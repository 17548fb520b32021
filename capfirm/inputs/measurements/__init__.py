"""Tables of PV, metered exports or state of charge, turned into market periods."""
