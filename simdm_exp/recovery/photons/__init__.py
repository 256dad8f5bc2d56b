"""link=photons: from a counter's files to its pooled counts."""

from simdm_exp.recovery.photons.counting import Counting, Opener, open_counter, recognised

__all__ = ["Counting", "Opener", "open_counter", "recognised"]
