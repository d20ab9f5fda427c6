"""One colour and one name for each method, in every plot.

Reductions take Okabe and Ito's colours for colour-blind readers, fusion rules Paul Tol's, and reference lines are grey.
"""

COLOURS = {
    "gevo": "#0072B2",
    "full": "#D55E00",
    "pco": "#009E73",
    "dca": "#E69F00",
    "raw": "#CC79A7",
    "alone": "#8C8C8C",
    "centre": "#000000",
    "ci": "#332288",
    "le": "#999933",
    "kf": "#CC6677",
    "dkf": "#33BBEE",
}

LABELS = {
    "gevo": "GEVO",
    "full": "full estimates",
    "pco": "PCO",
    "dca": "DCA-EIG",
    "raw": "raw detections",
    "alone": "each agent alone",
    "centre": "a centre with all raw detections",
    "ci": "CI",
    "le": "LE",
    "kf": "naive KF",
    "dkf": "dKF",
}
