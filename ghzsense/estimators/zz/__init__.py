"""Every pair's ZZ, from probes read on X and Y beside spectators read on Z. See docs/zz.md."""
