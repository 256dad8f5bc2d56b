"""The paper's tables and figures by its own numbers, and the scorecard of its 75 results."""
