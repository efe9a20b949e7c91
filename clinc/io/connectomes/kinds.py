"""The words for the kinds of connection, as `simplified` spells them."""

CHEMICAL, GAP, RECEIVED, MUSCLE = range(4)

PLAIN_WORDS = dict.fromkeys(["chemical", "chem", "chemicalsynapse"], CHEMICAL) | dict.fromkeys(
    ["gap", "gapjunction", "gapjn", "electrical", "electric", "elec", "electricalsynapse", "gj"],
    GAP,
)
"""Those that mark a column as the kind, whatever it is called."""
KINDS = (
    PLAIN_WORDS
    | dict.fromkeys(["", "send", "sendjoint", "s", "sp"], CHEMICAL)
    | dict.fromkeys(["receive", "receivejoint", "r", "rp"], RECEIVED)
    | {"ej": GAP, "nmj": MUSCLE}  # as in WormAtlas
)
LEFT_OUT = {RECEIVED: "R and Rp, which repeat S and Sp", MUSCLE: "NMJ"}
