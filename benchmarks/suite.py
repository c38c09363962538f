MACRO = ["realgdp", "realcons", "realinv", "cpi", "m1", "tbilrate", "unemp"]
