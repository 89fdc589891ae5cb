"""Every pair's ZZ, from probes read on X and Y beside spectators read on Z. See docs/zz.md."""

from ghzsense.designs.parallel.zz.draft import draft_zz, predict_zz
from ghzsense.designs.parallel.zz.fit import fit_zz

__all__ = ["draft_zz", "fit_zz", "predict_zz"]
