"""The colours that every map and page shares."""

PAPER, PANEL, GRID, RULE = "#ffffff", "#fafbfc", "#e9ecf0", "#c6ccd4"
INK, GREY, SLATE = "#18212b", "#5a6572", "#6f9db5"
# Blue for what was measured and orange for what it is held against: apart to colour-blind eyes.
BLUE, ORANGE = "#0a58a8", "#d2600a"
GREEN, AMBER, RED = "#15703d", "#946200", "#b3261e"
#: From a weak level to a strong one. These are steps of viridis, which darkens evenly for every
#: kind of colour vision, short of its palest yellow, which a white page would swallow.
LEVELS = ("#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#efd81d")
